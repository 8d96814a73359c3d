"""Tests of the line differential (87L)."""

from typing import Any

from relay.testset.derived import dynamic
from relay.testset.derived.draft import POSITIVE, SEARCHED, Chart, Draft, Fault, lagging, phasors, state
from relay.testset.derived.line import Line
from relay.testset.plan import Values

CHARGING_MARGIN = 1.25
"""The default pickup is the minimum current plus this many times the charging current."""
TOLERANCE = 0.05
"""The element reckons both ends' currents at the middle of a long line, which the injection takes for a short one."""
RESTRAINTS = 2, 4
"""The slope is tested where it asks for this many times the pickup."""
DIP_PU = 0.9
"""Both ends must see a disturbance, so the fault lowers both ends' voltages to this."""


def line_differential(draft: Draft, element: Any) -> None:
    line, title = Line.of(element, draft.frequency_hz), f"{draft.name}: characteristic"
    charging_a = line.charging_a(draft.frequency_hz)
    pickup_a = element.pickup_a * line.amp if element.pickup_a else line.minimum_a + CHARGING_MARGIN * charging_a

    def ends(local_a: float, remote_a: float, volts_pu: float = DIP_PU) -> Values:
        """Balanced currents into the two ends, besides the half of the charging current that each gives."""
        half_charging, angle = 0.5j * charging_a * volts_pu, lagging(80)
        values = phasors(element.voltages + element.remote_voltages, POSITIVE * 2, volts_pu * line.volts)
        values |= phasors(element.currents, POSITIVE, local_a * angle + half_charging)
        return values | phasors(element.remote_currents, POSITIVE, remote_a * angle + half_charging)

    charged = state(draft.prefault["duration_s"], ends(0, 0, volts_pu=1.0))
    span = [multiple * pickup_a for multiple in SEARCHED]
    searched = state(draft.settling_s, *(ends(amps / 2, amps / 2) for amps in span))
    keys = {"tolerance": TOLERANCE * pickup_a, "states": [charged, searched], "point": draft.point(title, 0j, 1 + 1j)}
    draft.add_search("pickup", "operate", pickup_a, "A", span, **keys)

    for multiple in RESTRAINTS:
        expected = multiple * pickup_a
        restraint, span = expected / element.slope, [share * expected for share in (0.8, 1.1 / max(element.slope, 0.9))]
        # The differential current is |I1 + I2|, and the restraint is |I1| + |I2|.
        searched = state(draft.settling_s, *(ends((restraint + amps) / 2, (amps - restraint) / 2) for amps in span))
        keys = {"tolerance": TOLERANCE * expected, "states": [charged, searched]}
        keys["point"] = draft.point(title, complex(restraint), 1j)
        draft.add_search(f"slope at a restraint of {restraint:.0f} A", "operate", expected, "A", span, **keys)
    last = 1.2 * max(RESTRAINTS) * pickup_a / element.slope
    outline = [complex(0, pickup_a), complex(pickup_a / element.slope, pickup_a), complex(last, element.slope * last)]
    draft.charts[title] = Chart("restraint, A", "differential current, A", {"characteristic": outline})

    draft.faults.append(Fault(ends(3 * pickup_a, 3 * pickup_a), 3 * draft.cycle_s))
    dynamic.add_whole_line_tests(draft, line, "operate")
