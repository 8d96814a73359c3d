"""Phasors as a test set injects them, for a 230 kV line between two sources."""

import numpy as np

from streams import Record

A = np.exp(2j * np.pi / 3)
TO_PHASES = np.array([[1, 1, 1], [1, A * A, A], [1, A, A * A]])
VOLTS, FAULT_S = 230e3 / np.sqrt(3), 0.2
Z1_KM, Z0_KM = 0.05 + 0.48j, 0.3 + 1.4j
CHANNELS = ["VA", "VB", "VC", "IA", "IB", "IC"]


def line(length_km=100, **keys):
    element = {"type": "distance", "voltages": CHANNELS[:3], "currents": CHANNELS[3:], "rated_kv": 230}
    element |= {"length_km": length_km, "z1_ohm_km": [Z1_KM.real, Z1_KM.imag], "z0_ohm_km": [Z0_KM.real, Z0_KM.imag]}
    return {"frequency_hz": 60, "elements": {"line": element | keys}}


def fault(kind, share, ohm=0.0, load_deg=0.0, far_sir=1e6, sir=0.4, length_km=100):
    """The relay's RMS phasors before and during a fault of type AG, BC or ABC. A negative share is behind it, and
    then the far source alone feeds it through the relay."""
    whole = np.array([Z0_KM, Z1_KM, Z1_KM]) * length_km
    near, far = (sir + share) * whole, (far_sir + 1 - share) * whole
    load = VOLTS * (1 - np.exp(-1j * np.radians(load_deg))) / (near + far)[1]
    at_fault, thevenin = VOLTS - near[1] * load, near * far / (near + far)
    if kind == "AG":
        drawn = at_fault / (thevenin.sum() + 3 * ohm) * np.ones(3)
    elif kind == "BC":
        drawn = at_fault / (2 * thevenin[1] + ohm) * np.array([0, 1, -1])
    else:
        drawn = at_fault / (thevenin[1] + ohm) * np.array([0, 1, 0])
    amps = drawn * (far if share >= 0 else -near) / (near + far) + [0, load, 0]
    volts = np.array([0, at_fault, 0]) - thevenin * drawn + share * whole * amps
    before = np.array([0, VOLTS - sir * whole[1] * load, 0]), np.array([0, load, 0])
    return [np.concatenate([TO_PHASES @ v, TO_PHASES @ i]) for v, i in (before, (volts, amps))]


def injected(states, starts_s=(FAULT_S,), duration_s=0.5, rate_hz=4800, degrees=0):
    """Steps from each set of phasors to the next, with no offset."""
    times = np.arange(round(duration_s * rate_hz)) / rate_hz
    phasors = np.array(states)[np.searchsorted(starts_s, times, "right")]
    turning = np.sqrt(2) * np.exp(1j * (2 * np.pi * 60 * times + np.radians(degrees)))
    return Record.from_array((phasors * turning[:, None]).real, CHANNELS, rate_hz)
