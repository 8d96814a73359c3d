"""Tripping on the first wave of a fault on a DC link.

pickup  = a front, held until its echoes have died and the voltage is back
operate = pickup AND (no overhead section OR the fall outlasts a lightning stroke), until the current stops
"""

import numpy as np

from relay.dsp import median
from relay.dsp.timers import Counter, Timer, definite, held, lasted, running
from relay.dsp.wavelet import Detail, d1
from relay.elements.logic import logic
from relay.elements.outputs import UNCHANGED, flag, outputs
from relay.elements.waves import dc_waves, lightning, steepness
from relay.elements.waves.poles import FRONT, faulted_poles
from relay.measurement.inputs import Input, Sample, read
from streams.jit import Array, Fields, Measured, Running, Setting, array, inline, subroutine

WAKING_SHARE = 0.5
"""Of the pickup: waves that stay this near to their steady levels hold no front, and need no closer look."""
ENERGISED_PU = 0.2
"""Below this voltage, the pole's polarity is unknown."""
RECOVERED_PU = 0.5
"""A pole whose voltage is below this has not recovered from its fault. No link is run so low."""
INTERRUPTED_PU = 0.01
"""A current below this share of what the rated voltage drives through the surge impedance has been interrupted."""

ALARMS = (
    ("wiring", "the first pole listed is negative; list the positive pole's voltage and current first"),
    (
        "wiring",
        "a steep wave came from behind, or raised the voltage; unless the bus had a fault, the CT may be reversed",
    ),
    ("blind", "a fault's front may have fallen in a gap; only the backup can see that fault"),
)
_SWAPPED_ALARM, _BEHIND_ALARM, _BLIND_ALARM = 1, 2, 4


class FrontSetting(Setting):
    voltages: Array[Input] = array(2)
    currents: Array[Input] = array(2)
    two_poles: bool
    overhead: bool
    waking: float
    # Settings in samples
    arming: int
    echo_time: int
    dropout_delay: int


class DcFrontState(Fields):
    setting: FrontSetting
    # For display
    detail: Detail
    backward_pu: Measured[float]
    d1_pu: Measured[float]
    fall_pu: Measured[float]
    # Looking for a front
    valid: Counter
    awake: Counter
    swing: Measured[float]
    steepness: steepness.Steepness
    confirmation: Timer
    # Since the front
    picked: Running[Counter]
    wave_before: float
    volts_before: float
    stroke: lightning.StrokeCheck
    is_fault: bool
    poles: int
    flowing: Counter
    interrupted: bool
    waves: dc_waves.Waves


@logic(DcFrontState)
def dc_front(s: DcFrontState, sample: Sample) -> int:
    volts, amps, earth = read(sample, s.setting.voltages[0]), read(sample, s.setting.currents[0]), 0.0
    if s.setting.two_poles:
        negative_volts, negative_amps = read(sample, s.setting.voltages[1]), read(sample, s.setting.currents[1])
        earth = volts - amps + negative_volts - negative_amps
        volts, amps = volts - negative_volts, amps - negative_amps
    waves, backward, forward = s.waves, volts - amps, volts + amps
    valid = lasted(s.valid, not np.isnan(backward))
    if valid == 0:
        return UNCHANGED

    s.backward_pu, s.d1_pu = backward, d1(s.detail, backward)
    departure = max(dc_waves.follow(waves, waves.backward, backward), dc_waves.follow(waves, waves.forward, forward))
    if s.setting.two_poles:
        dc_waves.follow(waves, waves.earth, earth)
    is_starting = valid <= median.LENGTH or waves.count < s.setting.arming
    if held(s.awake, departure > s.setting.waking or is_starting or running(s.picked), s.setting.echo_time):
        return _look_closely(s, sample, volts, amps)
    dc_waves.store(waves, backward, forward)
    return outputs(False)


@subroutine
def _look_closely(s: DcFrontState, sample: Sample, volts: float, amps: float) -> int:
    waves = s.waves
    dc_waves.store_without_spikes(waves)
    if waves.count == median.LENGTH:
        dc_waves.assume_steady(waves)
        dc_waves.flatten_history(waves)
    if waves.count <= median.LENGTH or s.valid.samples <= median.DELAY:
        return UNCHANGED
    if not running(s.picked):
        steady_volts = dc_waves.steady_volts(waves)
        waves.polarity = np.sign(steady_volts) if abs(steady_volts) > ENERGISED_PU else 0.0
    alarms = _resume(s) if s.valid.samples == median.DELAY + 1 else 0
    _follow_disturbance(s)
    if waves.count <= s.setting.arming:
        return outputs(
            False, alarms=flag(s.setting.two_poles and dc_waves.steady_volts(waves) < -RECOVERED_PU, _SWAPPED_ALARM)
        )

    front = definite(s.confirmation, steepness.is_front(s.steepness, waves))
    ignores_new_front = running(s.picked) and (s.is_fault or lightning.is_waiting(s.stroke))
    if front and not ignores_new_front:
        _pick_up(s)
    pickup = held(s.picked, front or (running(s.picked) and _is_collapsed(s, sample)), s.setting.dropout_delay)
    s.fall_pu = waves.polarity * ((s.wave_before if pickup else waves.backward.steady) - waves.backward.now)
    if pickup and not s.is_fault:
        _wait_for_stroke(s, volts)
    # Lightning sends such a wave too, but nothing else on a cable does.
    if not (pickup or s.setting.overhead):
        alarms |= flag(steepness.is_front_from_behind(s.steepness, waves), _BEHIND_ALARM)

    # The current that comes back after an interruption may be a healthy restart's, which is for the backups to judge.
    flowing = _is_flowing(s, amps)
    s.interrupted = pickup and (s.interrupted or not flowing)
    operate = pickup and s.is_fault and not s.interrupted
    return outputs(pickup, operate, locate=pickup, poles=s.poles, stage=FRONT, alarms=alarms)


@inline
def _follow_disturbance(s: DcFrontState) -> None:
    """What restrains a front and a lightning stroke fades. It is forgotten when the element goes back to sleep."""
    steepness.follow_changes(s.steepness, s.waves)
    steepness.follow_noise(s.steepness, s.d1_pu, max(s.waves.following, 1 / (s.waves.count - median.LENGTH)))
    s.swing = max(abs(s.backward_pu - s.waves.backward.steady), s.swing * (1 - s.steepness.fading))
    if s.awake.samples == 1:
        steepness.forget(s.steepness)
        s.swing = 0.0


@inline
def _resume(s: DcFrontState) -> int:
    """Across a gap, a step cannot be told from a ramp. Return an alarm if the wave has fallen, and restrain its
    echoes."""
    since_gap = s.valid.samples + s.steepness.spans[1].samples
    has_fallen = dc_waves.backward_fall(s.waves, 0, since_gap) > s.setting.waking
    steepness.note_step(s.steepness, abs(dc_waves.forward_fall(s.waves, 0, since_gap)))
    dc_waves.flatten_history(s.waves)
    return flag(has_fallen and not running(s.picked), _BLIND_ALARM)


@inline
def _pick_up(s: DcFrontState) -> None:
    waves = s.waves
    s.wave_before, s.volts_before = waves.backward.steady, dc_waves.steady_volts(waves)
    s.is_fault = not s.setting.overhead
    s.poles = faulted_poles(s.setting.two_poles, abs(dc_waves.change(waves.backward)), dc_waves.change(waves.earth))
    lightning.start(s.stroke, s.swing)


@inline
def _wait_for_stroke(s: DcFrontState, volts: float) -> None:
    wave_fall = s.waves.polarity * (s.wave_before - s.backward_pu)
    voltage_fall = s.waves.polarity * (s.volts_before - volts)
    s.is_fault = lightning.outlasts_stroke(s.stroke, wave_fall, voltage_fall, dc_waves.change(s.waves.earth))
    s.poles = lightning.poles(s.stroke, s.setting.two_poles)


@inline
def _is_collapsed(s: DcFrontState, sample: Sample) -> bool:
    lowest = s.waves.polarity * read(sample, s.setting.voltages[0])
    if s.setting.two_poles:
        lowest = min(lowest, -s.waves.polarity * read(sample, s.setting.voltages[1]))
    return lowest < RECOVERED_PU


@inline
def _is_flowing(s: DcFrontState, amps: float) -> bool:
    """A current flows, OR the wave is still changing, as it is while a reactor's current starts from zero."""
    is_changing = abs(dc_waves.change(s.waves.backward)) > s.setting.waking
    return held(s.flowing, abs(amps) > INTERRUPTED_PU or is_changing, s.setting.arming)
