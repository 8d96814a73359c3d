"""A pandapower network as one of Relay's, in the state of pandapower's own load flow."""

import cmath
import logging
import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from streams.config import Table
from streams.errors import InputError
from streams.formats.text import read_text
from streams.plants.network.ac.tables import VECTOR_GROUP
from streams.plants.network.tables import MAX_BUSES

MAX_BYTES = 50 << 20
USUAL_OHM_KM = 0.35
"""A line with over ten times this reactance in a kilometre holds its totals, and gets the length that this gives."""
ZERO_SEQUENCE_RATIO = 3.0
"""An overhead line's zero-sequence impedance over its positive-sequence one."""
ZERO_CAPACITANCE_RATIO = 0.6
SUBTRANSIENT_PU = 0.25
"""A generator's subtransient reactance, on its own rating."""
POWER_FACTOR = 0.85
"""Gives a generator's rating from its largest real power."""
GRID_MVA_PER_KV = 50.0
"""An external grid's short-circuit power for each kilovolt, which is a fault current of 29 kA."""
SOURCE_R_OVER_X = 0.1
RECORDER = {"rate_hz": 4000, "duration_s": 2.0}

_MIN_REACTANCE = 1e-4
_NAMED = "bus", "line", "trafo", "gen", "ext_grid", "load", "shunt", "sgen"
_LEFT_OUT = (
    *("trafo3w", "impedance", "ward", "xward", "dcline", "motor", "storage", "asymmetric_load", "asymmetric_sgen"),
    *("svc", "ssc", "tcsc", "vsc", "line_dc"),
)
_OWN_MODULES = re.compile(r"(pandapower\.(auxiliary|control\b.*)|pandas(\.core\.\w+)?|numpy|builtins)")


@dataclass
class Imported:
    network: Table
    assumptions: Counter[str] = field(default_factory=Counter)
    """Each assumption, with the number of parts that it was made for."""
    left_out: list[str] = field(default_factory=list)

    def notes(self) -> list[str]:
        assumed = [f"Assumed, for {count} of the parts: {text}." for text, count in self.assumptions.items()]
        return assumed + [f"Left out: {text}." for text in self.left_out]


def read(path: Path) -> Imported:
    try:
        import pandapower
    except ImportError as error:
        raise InputError(f"{path}: importing it needs pandapower; install relay-emulator[pandapower]") from error
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    text = read_text(path, MAX_BYTES)
    # pandapower imports whatever module a file names.
    for module in re.findall(r'"_module\\*"\s*:\s*\\*"([^"\\]*)', text):
        if not _OWN_MODULES.fullmatch(module):
            raise InputError(f"{path}: it names the Python module {module[:60]!r}, which no plain network needs")
    try:
        net = pandapower.from_json_string(text, convert=True)
        bus_count = len(net.bus)
    except Exception as error:
        raise InputError(f"{path}: not a network that pandapower's to_json has saved ({error})") from error
    if bus_count > MAX_BUSES:
        raise InputError(f"{path}: it has {bus_count:,} buses, and the limit is {MAX_BUSES:,}")
    converter = _Converter(net)
    try:
        pandapower.runpp(net, calculate_voltage_angles=True, numba=False)
    except pandapower.LoadflowNotConverged as error:
        raise InputError(f"{path}: pandapower's load flow does not converge; check the loads and the slack") from error
    except Exception as error:
        raise InputError(f"{path}: pandapower cannot run its load flow: {error}") from error
    return converter.convert()


def _given(row: Any, key: str) -> Any:
    """A cell's value, or None if the column is absent or the cell is empty."""
    value = row.get(key)
    return (
        value if isinstance(value, str) or (isinstance(value, int | float | np.number) and np.isfinite(value)) else None
    )


def _pair(impedance: complex) -> list[float]:
    return [_rounded(max(impedance.real, 0)), _rounded(max(impedance.imag, _MIN_REACTANCE))]


def _rounded(value: float) -> float:
    return float(f"{value:.7g}")


class _Converter:
    """The parts that cannot be imported are switched off first, so that the load flow is that of what remains."""

    def __init__(self, net: Any) -> None:
        self._net = net
        self._plant: Table = {"type": "network", "frequency_hz": float(net.f_hz)}
        self._imported = Imported({"plant": self._plant, "fault": {}, "recorder": dict(RECORDER)})
        self._names: dict[tuple[str, int], str] = {}
        self._buses: dict[int, str] = {}
        for kind in _LEFT_OUT:
            if kind in net and (count := int(net[kind].in_service.sum())):
                self._imported.left_out.append(f"{count} in the table {kind}, also from the load flow")
                net[kind]["in_service"] = False

    def convert(self) -> Imported:
        self._name_all()
        self._add_buses()
        for index, row in self._live("line"):
            self._add("lines", "line", index, self._line(row))
        for index, row in self._live("trafo"):
            self._add("transformers", "trafo", index, self._transformer(row))
        for kind in ("ext_grid", "gen"):
            for index, row in self._live(kind):
                self._add("sources", kind, index, self._source(kind, index, row))
        for kind in ("load", "shunt", "sgen"):
            for index, row in self._live(kind):
                self._add_injection(kind, index, row)
        self._open_bays()
        return self._imported

    def _name_all(self) -> None:
        """A name stays if it is unique. Any other part is named by its table and its index."""
        wanted = {
            (kind, index): re.sub(r"[/,\s]+", " ", str(_given(row, "name") or "")).strip()[:50]
            for kind in _NAMED
            for index, row in self._net[kind].iterrows()
        }
        fallbacks = {key: f"{key[0]} {key[1]}" for key in wanted}
        # A bus or a line keeps its name before a load or a source does.
        counts = Counter(name for (kind, _), name in wanted.items() if kind in ("bus", "line"))
        all_counts = Counter([*wanted.values(), *fallbacks.values()])
        for key, name in wanted.items():
            is_unique = counts[name] == 1 if key[0] in ("bus", "line") else all_counts[name] == 1
            is_free = name not in fallbacks.values() or name == fallbacks[key]
            self._names[key] = name if name and is_unique and is_free and name.isprintable() else fallbacks[key]

    def _add_buses(self) -> None:
        """Buses that closed switches join become one."""
        net = self._net
        self._buses = {index: self._names["bus", index] for index in net.bus.index if self._is_fed(index)}
        if dead := len(net.bus) - len(self._buses):
            self._imported.left_out.append(f"{dead} buses that are out of service or have no source, and their parts")
        for _, switch in net.switch[(net.switch.et == "b") & net.switch.closed].iterrows():
            if switch.bus in self._buses and switch.element in self._buses:
                kept, merged = self._buses[switch.bus], self._buses[switch.element]
                self._buses = {index: kept if name == merged else name for index, name in self._buses.items()}
                self._assume("two buses that a closed switch joins are one bus")
        self._plant["buses"] = {name: float(net.bus.vn_kv[index]) for index, name in self._buses.items()}

    def _is_fed(self, bus: int) -> bool:
        return bool(self._net.bus.in_service[bus] and np.isfinite(self._net.res_bus.vm_pu[bus]))

    def _live(self, kind: str) -> Iterator[tuple[int, Any]]:
        for index, row in self._net[kind].iterrows():
            buses = [row[key] for key in ("bus", "from_bus", "to_bus", "hv_bus", "lv_bus") if key in row]
            if not all(bus in self._buses for bus in buses):
                continue
            if row.in_service and len({self._buses[bus] for bus in buses}) == len(buses):
                yield index, row
            else:
                self._imported.left_out.append(f"{self._names[kind, index]}, which is out of service or bypassed")

    def _add(self, table: str, kind: str, index: int, keys: Table) -> None:
        self._plant.setdefault(table, {})[self._names[kind, index]] = keys

    def _assume(self, text: str) -> None:
        self._imported.assumptions[text] += 1

    def _line(self, row: Any) -> Table:
        omega, length_km = 2 * math.pi * self._net.f_hz, float(row.length_km)
        series = complex(row.r_ohm_per_km, row.x_ohm_per_km) * row.length_km / row.parallel
        farads = row.c_nf_per_km * 1e-9 * row.length_km * row.parallel
        if series.imag <= 0 or series.real < 0 or farads < 0:
            self._assume("a line's negative resistance, reactance or capacitance is nil, which changes the load flow")
            series, farads = complex(*_pair(series)), max(farads, 0)
        if row.x_ohm_per_km > 10 * USUAL_OHM_KM or (row.length_km == 1 and row.c_nf_per_km > 1000):
            self._assume(f"a line that is given by its totals is as long as {USUAL_OHM_KM} Ω/km makes it")
            length_km = max(round(series.imag / USUAL_OHM_KM, 1), 1.0)
        elif series.imag / length_km < USUAL_OHM_KM / 100:
            self._assume(f"a line with hardly any reactance is as short as {USUAL_OHM_KM} Ω/km makes it, or 1 m")
            length_km = max(round(series.imag / USUAL_OHM_KM, 3), 0.001)
        zero_series, zero_farads = ZERO_SEQUENCE_RATIO * series, ZERO_CAPACITANCE_RATIO * farads
        if _given(row, "x0_ohm_per_km"):
            zero_series = complex(_given(row, "r0_ohm_per_km") or 0, row.x0_ohm_per_km) * row.length_km / row.parallel
            zero_farads = (_given(row, "c0_nf_per_km") or 0) * 1e-9 * row.length_km * row.parallel
        else:
            self._assume(
                f"a line's Z0 is {ZERO_SEQUENCE_RATIO:g} times its Z1, and its C0 {ZERO_CAPACITANCE_RATIO} times its C1"
            )
        if _given(row, "g_us_per_km"):
            self._assume("a line has no shunt conductance")
        (z1, c1), (z0, c0) = _distributed(series, farads, omega), _distributed(zero_series, zero_farads, omega)
        return {
            "buses": [self._buses[row.from_bus], self._buses[row.to_bus]],
            "length_km": length_km,
            "z1_ohm_km": _pair(z1 / length_km),
            "z0_ohm_km": _pair(z0 / length_km),
            "c1_uf_km": _rounded(c1 * 1e6 / length_km),
            "c0_uf_km": _rounded(c0 * 1e6 / length_km),
        }

    def _transformer(self, row: Any) -> Table:
        """The tap changes one winding's voltage, and may turn it. The impedance stays with the second winding's."""
        high, low = complex(row.vn_hv_kv), complex(row.vn_lv_kv)
        steps = (
            (_given(row, "tap_pos") or 0) - (_given(row, "tap_neutral") or 0)
            if _given(row, "tap_pos") is not None
            else 0
        )
        step_rad, step_share = (
            math.radians(_given(row, "tap_step_degree") or 0),
            (_given(row, "tap_step_percent") or 0) / 100,
        )
        changer, tap = _given(row, "tap_changer_type"), 1 + 0j
        if changer == "Ideal":
            tap = cmath.rect(1, steps * step_rad if step_rad else 2 * math.asin(steps * step_share / 2))
        elif changer in ("Ratio", "Symmetrical"):
            tap = 1 + steps * cmath.rect(step_share, step_rad)
        elif steps:
            self._assume("a tap changer of no known tap_changer_type is at its neutral position")
        high, low = (high * tap, low) if _given(row, "tap_side") == "hv" else (high, low * tap)
        shift_deg = row.shift_degree + math.degrees(cmath.phase(high / low))
        clock = round(row.shift_degree / 30) % 12
        group = f"{re.sub(r'[^A-Za-z]', '', _given(row, 'vector_group') or '')}{clock}"
        if not VECTOR_GROUP.fullmatch(group):
            windings = "Dyn" if clock % 2 else "YNyn"
            self._assume(f"a transformer with no vector group is {windings}")
            group = f"{windings}{clock}"
        if row.pfe_kw or row.i0_percent:
            self._assume("a transformer draws no magnetising current, and has no iron losses")
        high_kv, low_kv = self._net.bus.vn_kv[row.hv_bus], self._net.bus.vn_kv[row.lv_bus]
        impedance = complex(row.vkr_percent, math.sqrt(max(row.vk_percent**2 - row.vkr_percent**2, 0))) / 100
        return {
            "buses": [self._buses[row.hv_bus], self._buses[row.lv_bus]],
            "rated_mva": float(row.sn_mva * row.parallel),
            "z_pu": _pair(impedance * (abs(low) / low_kv) ** 2),
            "vector_group": group,
            "ratio_pu": _rounded(abs(high / low) * low_kv / high_kv),
            "shift_deg": _rounded((shift_deg - 30 * clock + 180) % 360 - 180),
        }

    def _source(self, kind: str, index: int, row: Any) -> Table:
        """An EMF behind the source's impedance, which drives the load flow's current."""
        result, kv = self._net[f"res_{kind}"].loc[index], float(self._net.bus.vn_kv[row.bus])
        power = complex(result.p_mw, result.q_mvar)
        if kind == "ext_grid":
            if not (mva := _given(row, "s_sc_max_mva")):
                self._assume(f"an external grid's short-circuit power is {GRID_MVA_PER_KV:g} MVA for each kV")
            ratio = _given(row, "rx_max") or SOURCE_R_OVER_X
            ohm = kv**2 / (mva or GRID_MVA_PER_KV * kv) * complex(ratio, 1) / math.hypot(ratio, 1)
        else:
            if not (_given(row, "xdss_pu") and _given(row, "sn_mva")):
                self._assume(f"a generator has {SUBTRANSIENT_PU} pu of reactance, on a rating that suits its power")
            mva = _given(row, "sn_mva") or max((_given(row, "max_p_mw") or 0) / POWER_FACTOR, abs(power), 1.0)
            ohm = kv**2 / mva * (_given(row, "xdss_pu") or SUBTRANSIENT_PU) * complex(SOURCE_R_OVER_X, 1)
        self._assume("a source is solidly earthed, and its Z0 equals its Z1")
        voltage = self._voltage(row.bus)
        emf = voltage + ohm / kv**2 * (power / voltage).conjugate()
        keys = {"voltage_pu": _rounded(abs(emf)), "angle_deg": _rounded(math.degrees(cmath.phase(emf)))}
        return {"bus": self._buses[row.bus], "z1_ohm": [_rounded(ohm.real), _rounded(ohm.imag)]} | keys

    def _add_injection(self, kind: str, index: int, row: Any) -> None:
        """What draws real power is an impedance, and what gives it is an inverter."""
        result, bus = self._net[f"res_{kind}"].loc[index], self._buses[row.bus]
        drawn = complex(result.p_mw, result.q_mvar) * (-1 if kind == "sgen" else 1)
        if drawn.real >= 0:
            self._assume("a load or a shunt is a constant impedance, which is not earthed")
            rated = drawn / abs(self._voltage(row.bus)) ** 2
            self._add("loads", kind, index, {"bus": bus, "mw": _rounded(rated.real), "mvar": _rounded(rated.imag)})
            return
        self._assume("a static generator, or a negative load, is an inverter that does not earth its bus")
        mva = max(_given(row, "sn_mva") or 0, abs(drawn))
        keys = {"output_pu": _rounded(-drawn.real / mva), "reactive_pu": _rounded(-drawn.imag / mva), "earthed": False}
        self._add("inverters", kind, index, {"bus": bus, "rated_mva": _rounded(mva)} | keys)

    def _voltage(self, bus: int) -> complex:
        return cmath.rect(self._net.res_bus.vm_pu[bus], math.radians(self._net.res_bus.va_degree[bus]))

    def _open_bays(self) -> None:
        switches = self._net.switch
        for code, kind, table in (("l", "line", "lines"), ("t", "trafo", "transformers")):
            for _, switch in switches[(switches.et == code) & ~switches.closed].iterrows():
                if (name := self._names[kind, switch.element]) in self._plant.get(table, {}):
                    self._plant.setdefault("bays", {})[f"{self._buses[switch.bus]}/{name}"] = {"open": True}


def _distributed(series: complex, farads: float, omega: float) -> tuple[complex, float]:
    """The whole impedance and capacitance of the long line that equals this nominal π at the power frequency."""
    if not farads:
        return series, 0.0
    angle = cmath.acosh(1 + series * 1j * omega * farads / 2)
    surge = series / cmath.sinh(angle)
    return surge * angle, (angle / surge).imag / omega
