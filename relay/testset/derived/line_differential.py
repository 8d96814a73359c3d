"""Tests of the line differential (87L)."""

from typing import Any

from relay.testset.derived import dynamic
from relay.testset.derived.draft import POSITIVE, SEARCHED, Chart, Draft, Fault, phasors, state
from relay.testset.derived.line import Line
from relay.testset.plan import Values
from streams.config import Table

CHARGING_MARGIN = 1.25
"""The default pickup is the minimum current plus this many times the charging current."""
RESTRAINTS = 2, 4
"""The slope is tested where it asks for this many times the pickup."""
DIP_PU = 0.8
"""Both ends must see a disturbance, so the fault lowers both ends' voltages to this."""


def line_differential(draft: Draft, element: Any) -> None:
    line, title = Line.of(element, draft.frequency_hz), f"{draft.name}: characteristic"
    charging_a = line.charging_a(draft.frequency_hz)
    pickup_a = element.pickup_a * line.amp if element.pickup_a else line.minimum_a + CHARGING_MARGIN * charging_a

    def ends(through_a: float, fault_a: float, dip_pu: float = DIP_PU) -> Values:
        """A load, a resistive fault that both ends feed equally, and each end's half of the charging current."""
        near_pu = dip_pu + through_a * line.z1 / line.volts / 2
        far_pu = near_pu - through_a * line.z1 / line.volts
        values = phasors(element.voltages, POSITIVE, near_pu * line.volts)
        values |= phasors(element.remote_voltages, POSITIVE, far_pu * line.volts)
        values |= phasors(element.currents, POSITIVE, fault_a / 2 + through_a + 0.5j * charging_a * near_pu)
        return values | phasors(element.remote_currents, POSITIVE, fault_a / 2 - through_a + 0.5j * charging_a * far_pu)

    def shot(through_a: float, span: list[float]) -> list[Table]:
        loaded = state(draft.prefault["duration_s"], ends(through_a, 0, dip_pu=1.0))
        return [loaded, state(draft.settling_s, *(ends(through_a, amps) for amps in span))]

    span = [multiple * pickup_a for multiple in SEARCHED]
    keys: Table = {"states": shot(0, span), "point": draft.point(title, 0j, 1 + 1j)}
    draft.add_search("pickup", "operate", pickup_a, "A", span, **keys)

    for multiple in RESTRAINTS:
        expected = multiple * pickup_a
        restraint, span = expected / element.slope, [share * expected for share in (0.8, min(1.25, 1 / element.slope))]
        # The differential current is |I1 + I2|, and the restraint is |I1| + |I2|.
        keys = {"states": shot(restraint / 2, span)}
        keys["point"] = draft.point(title, complex(restraint), 1j)
        draft.add_search(f"slope at a restraint of {restraint:.0f} A", "operate", expected, "A", span, **keys)
    last = 1.2 * max(RESTRAINTS) * pickup_a / element.slope
    outline = [complex(0, pickup_a), complex(pickup_a / element.slope, pickup_a), complex(last, element.slope * last)]
    draft.charts[title] = Chart("restraint, A", "differential current, A", {"characteristic": outline})

    draft.faults.append(Fault(ends(0, 6 * pickup_a), 3 * draft.cycle_s))
    dynamic.add_whole_line_tests(draft, line, "operate")
