"""Whether a line's data are possible, and whether the samples of a location are wired as the settings say."""

import math
from dataclasses import replace

import numpy as np

from relay.elements.checks import SOUND, AcEnd, Finding
from relay.elements.distance.location.long_line import Line
from relay.elements.distance.location.phasors import Fault
from relay.elements.location import Location, Locator
from relay.measurement.clipping import clipped
from relay.measurement.window import Window

REMOTE_IN_DOUBT = "the remote end's wiring is in doubt"

_REACTANCES = {"z1": (0.02, 1.5), "z0": (0.02, 6.0)}
"""Ω/km. A conductor's inductance grows only with the logarithm of its spacing, so every line and cable lies within."""
_TRANSMISSION_KV = 100
"""From this voltage up, conductors are so thick that a line is mostly reactance."""
_HIGH_VOLTAGE_KV = 60
"""From this voltage up, insulation keeps even a cable's conductors well apart."""
_HIGH_VOLTAGE_OHM_KM = 0.085
"""At a high voltage, the insulation's thickness gives every line and cable more reactance than this."""
_OVERHEAD_OHM_KM = 0.6
"""No cable has more reactance than this."""
_SWAPPED_RATIO = 0.6
"""An overhead line's Z0 is well above its Z1, and never below this share of it."""
_CLIPPED_SAMPLES = 3
"""At a low rate, two samples on either side of a peak can be equal."""
_CLIPPED_FLATNESS = 0.001
"""A sine wave stays within this share of its peak for a seventieth of a cycle."""
_CLIPPED_CYCLES = 0.08
"""A current that stays there for this long has been clipped."""
_MINIMUM_VALID_SHARE = 0.8
"""The healthy cycle is judged only if this share of its samples is there."""
_BEHIND_COSINE = 0.7
"""cos 45°. A source impedance within this of the line's, but negative, shows a fault behind."""
_LOADED_SHARE = 0.3
"""Of the pre-fault current: with less real power, its direction is uncertain."""
_MEASURABLE_SHARE = 0.005
"""Of the fault's current: a smaller load is below the recorder's resolution."""
_SAME_POWER = 0.15
"""The two ends' real powers differ by less than this share, which covers losses and CT errors."""
_THROUGH = 0.5
"""Of the larger: a current that passes through the line differs by less than this between its ends."""


def judge_line(line: Line, rated_kv: float, _: Window) -> Finding:
    for name, z in (("z1", line.z1), ("z0", line.z0)):
        minimum, maximum = _REACTANCES[name]
        if minimum <= z.imag <= maximum:
            continue
        hints = []
        if maximum < z.imag <= 90 and minimum < z.real < maximum:
            hints.append(f"magnitude and angle go under {name}_polar_ohm_km, or in a flag as MAGNITUDE@DEGREES")
        if minimum < z.imag / line.length_km < maximum:
            hints.append(f"divide the whole line's ohms by its length, or give them as {name}_ohm")
        return "; ".join([f"{name} has a reactance of {z.imag:.3g} Ω/km, which no line has", *hints])
    if rated_kv >= _TRANSMISSION_KV and line.z1.real > 2 * line.z1.imag:
        return "z1 has far more resistance than reactance, which no transmission line has; write it as [R, X]"
    if rated_kv >= _HIGH_VOLTAGE_KV and line.z1.imag < _HIGH_VOLTAGE_OHM_KM:
        return (
            f"z1 has a reactance of {line.z1.imag:.3g} Ω/km, too little at {rated_kv:g} kV; the ohms may be secondary"
        )
    if line.z1.imag > _OVERHEAD_OHM_KM and abs(line.z0) < _SWAPPED_RATIO * abs(line.z1):
        return "z0 is far less than z1, which no overhead line's is; they may be swapped"
    return SOUND


def checked(
    locate: Locator, near: AcEnd, far: AcEnd, local: Window, remote: Window | None, no_remote: str | None
) -> Location:
    """Locate from the ends whose first samples, which are healthy, show no flaw."""
    doubt = _flaw(far, remote.between(local.start_s, math.inf)) if remote else None
    found = locate(local, None, REMOTE_IN_DOUBT) if doubt else locate(local, remote, no_remote)
    if flaw := _flaw(near, local) or _clipped(near, local):
        found = found.withheld(flaw)
    return replace(found, remote_doubt=doubt or found.remote_doubt)


def _flaw(end: AcEnd, window: Window) -> Finding:
    first = window.between(window.start_s, window.start_s + end.span_s)
    if np.isfinite(first.data).all(axis=1).sum() < _MINIMUM_VALID_SHARE * end.span_s * window.rate_hz:
        return None
    return end.judge_voltages(first) or end.judge_currents(first)


def _clipped(end: AcEnd, window: Window) -> Finding:
    currents = replace(window, data=window.data[:, 3:6])
    run = max(round(_CLIPPED_CYCLES * window.rate_hz / end.frequency_hz), _CLIPPED_SAMPLES)
    for name, values, marks in zip(
        end.currents, currents.data.T, clipped(currents, run, _CLIPPED_FLATNESS).T, strict=True
    ):
        limit_a = np.abs(values[marks]).max(initial=0)
        # An open pole's current is flat too, but at nothing.
        if limit_a > np.nanmax(np.abs(currents.data)) / 2:
            return f"{name!r} is clipped at {limit_a:.0f} A, as by a recorder over its range"
    return None


def distrust(line: Line, near: Fault, far: Fault) -> tuple[str | None, Finding]:
    """Why the far end can't be used, and any flaw in its wiring that this shows.

    Power that enters at one end leaves at the other, and so does the current of a fault behind that end.
    """
    source = -np.vdot(far.change[1, 1:], far.change[0, 1:])
    ours, theirs = (float(np.linalg.norm(end.change[1, 1:])) for end in (near, far))
    behind = (source / line.z1).real < -_BEHIND_COSINE * abs(source / line.z1) and not line.capacitor_ohm
    # Seen from an end with a fault behind it, the source is at least the whole line.
    too_near = abs(source) < 0.5 * abs(line.z1) * line.length_km * theirs**2
    powers = [(end.before[0, 1] * end.before[1, 1].conjugate()).real / abs(end.before[0, 1]) for end in (near, far)]
    loaded = abs(powers[0]) > max(_LOADED_SHARE * abs(near.before[1, 1]), _MEASURABLE_SHARE * ours)
    if (loaded and abs(powers[1] / powers[0] - 1) < _SAME_POWER) or (behind and too_near):
        return REMOTE_IN_DOUBT, "the far end's currents seem to be reversed; they must be positive into the line"
    if behind and abs(ours - theirs) > _THROUGH * max(ours, theirs):
        return "the ends' currents disagree; a CT may be saturated or reversed", None
    return None, None
