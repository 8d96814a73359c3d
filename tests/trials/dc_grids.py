"""Random DC grids, and ngspice's solution for a blocked converter."""

import math
import subprocess

import numpy as np

from relay.studies.network.coordination import result_of
from relay.studies.network.loop import NetworkLoop
from relay.studies.network.relays import relays_of, settings_tables
from streams.plants.scenario import Scenario


def grid(seed):
    """Three to six buses, in a chain with up to three more lines, and the wave element in every line's bay."""
    rng = np.random.default_rng(seed)
    count, kv = int(rng.integers(3, 7)), float(rng.choice([150, 320, 525]))
    rated_mw = 3 * kv
    powers_mw = rng.uniform(-0.8, 0.8, count - 1) * rated_mw
    converters = {"C0": {"bus": "B0", "rated_mw": rated_mw + abs(float(powers_mw.sum()))}}
    for k, mw in enumerate(powers_mw, 1):
        converters[f"C{k}"] = {"bus": f"B{k}", "rated_mw": rated_mw, "power_mw": float(mw)}
    pairs = {(k, k + 1) for k in range(count - 1)}
    pairs |= {tuple(sorted(rng.choice(count, 2, replace=False).tolist())) for _ in range(rng.integers(4))}
    lines = {}
    for first, second in sorted(pairs):
        kinds = [["cable"], ["cable"], ["overhead"], ["cable", "overhead"]][rng.integers(4)]
        lines[f"L{first}{second}"] = {
            "buses": [f"B{first}", f"B{second}"],
            "sections": [{"type": kind, "length_km": round(float(rng.uniform(30, 300)), 1)} for kind in kinds],
            "reactor_mh": round(float(rng.uniform(50, 200))),
        }
    plant = {"type": "network", "frequency_hz": 0, "buses": {f"B{k}": kv for k in range(count)}}
    relays = {name: _line_relays(name, line) for name, line in lines.items()}
    relays["buses"] = {"settings": "dc-bus", "at": [f"B{k}/C{k}" for k in range(count)], "breakers": {"cb": ["bus"]}}
    recorder = {"rate_hz": float(rng.choice([50e3, 100e3, 200e3])), "duration_s": 0.06, "seed": seed}
    return {"plant": plant | {"converters": converters, "lines": lines}, "relays": relays, "recorder": recorder}


def _line_relays(name, line):
    """As the manual advises: an overhead line's failure time is longer, and a mixed route has the far end too."""
    changes, kinds = {}, {section["type"] for section in line["sections"]}
    if "overhead" in kinds:
        changes["breakers.cb.failure_s"] = 0.006
    if len(kinds) == 2:
        changes |= {"elements.tw.remote_voltages": ["VP_R", "VN_R"], "elements.tw.remote_currents": ["IP_R", "IN_R"]}
    return {"settings": "dc-wave", "at": [f"{bus}/{name}" for bus in line["buses"]], "set": changes}


def fault(table, seed):
    """A short circuit through up to 30 Ω. One in five is on a bus, and some on lines have a stuck breaker."""
    rng = np.random.default_rng([seed, 1])
    lines = table["plant"]["lines"]
    place = str(rng.choice(list(table["plant"]["buses"] if rng.random() < 0.2 else lines)))
    keys = {"type": str(rng.choice(["P", "N", "PN"])), "place": place, "distance_pu": float(rng.random())}
    keys["resistance_ohm"] = float(rng.choice([0, rng.uniform(0, 30)]))
    if place in lines and rng.random() < 0.25:
        keys["stuck"] = [f"{rng.choice(lines[place]['buses'])}/{place}"]
    return keys


def trial(seed):
    """The outcome that a random fault in a random grid should have, and the result that it has."""
    table = grid(seed)
    scenario = Scenario.from_table(table | {"fault": fault(table, seed)})
    loop = NetworkLoop(scenario, relays_of(scenario, settings_tables(scenario, {}))).run()
    return "backup" if scenario.fault.stuck else "selective", result_of(loop)


def blocked_pole_a(folder, times_s, *, start_s, start_a, load_ohm, load_henry):
    """The DC current of a pole of 320 kV and 500 MW, whose diodes feed this load from this time and this current on.
    Its AC source is 0.85 × 160 kV peak behind 0.28 pu, and its arms are of 30 mH and 0.75 Ω."""
    peak_v = 0.85 * 160e3
    reactance = 0.28 * 1.5 * peak_v**2 / 500e6
    lines = ["a blocked pole", ".model valve D(IS=1e-6 N=5 RS=1e-3)", "Rstar star 0 1e6"]
    for k in range(3):
        degrees = 360 * 50 * start_s - 120 * k - 90
        lines += [
            f"V{k} e{k} star SIN(0 {peak_v} 50 0 0 {degrees})",
            f"Rs{k} e{k} s{k} {reactance / 20}",
            f"Ls{k} s{k} a{k} {reactance / (2 * math.pi * 50)} IC=0",
        ]
        for arm, anode, cathode in ((f"u{k}", f"a{k}", "dc"), (f"l{k}", "0", f"a{k}")):
            lines += [
                f"L{arm} {anode} x{arm} 0.03 IC={start_a / 3}",
                f"R{arm} x{arm} y{arm} 0.75",
                f"D{arm} y{arm} {cathode} valve",
                f"Rsnub{arm} y{arm} {cathode} 1e5",
            ]
    lines += [
        f"Lload dc m {load_henry} IC={start_a}",
        f"Rload m 0 {load_ohm}",
        ".options method=gear abstol=1e-3 vntol=1e-2",
    ]
    lines += [
        ".control",
        f"tran 2u {times_s[-1] - start_s} uic",
        "wrdata current.txt i(Lload)",
        "quit",
        ".endc",
        ".end",
    ]
    (folder / "pole.cir").write_text("\n".join(lines))
    subprocess.run(["ngspice", "-b", "pole.cir"], cwd=folder, check=True, capture_output=True, timeout=120)
    solved_s, amps = np.loadtxt(folder / "current.txt").T
    assert solved_s[-1] > 0.999 * (times_s[-1] - start_s), "ngspice stopped early"
    return np.interp(times_s - start_s, solved_s, amps)
