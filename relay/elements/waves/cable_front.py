"""The first wave of a fault on a DC cable, told from what converters and outside faults send."""

import numpy as np

from relay.dsp.wavelet import D1, d1
from relay.elements.signals import CONTACTS, INPUT, LOCATE, read, report
from streams.jit import Ring, State, States, inline, kernel, slots

DEPTH = 512
_MASK = DEPTH - 1
_SIGMAS = 8.0

CABLE_FRONT = slots(
    contacts=CONTACTS,
    voltage=INPUT,
    current=INPUT,
    # Settings, in per unit and in samples
    pickup=float,
    steep=float,
    span=int,
    confirm=int,
    patience=int,
    arming=int,
    blocking=int,
    holding=int,
    forgetting=float,
    # The waves
    detail=D1,
    backward_pu=float,
    d1_pu=float,
    last=float,
    second_last=float,
    healthy=float,
    whole=int,
    backward=(float, DEPTH),
    forward=(float, DEPTH),
    # The front being watched
    age=int,
    sign=float,
    level=float,
    peak=float,
    sure=int,
    wait=int,
)


@kernel
def step(states: States, ring: Ring, start: int, stop: int) -> tuple[int, int]:
    s = states[0]
    for n in range(start, stop):
        volts, amps = read(ring, n, s.voltage), read(ring, n, s.current)
        wave, forward = volts - amps, volts + amps
        if np.isnan(wave):
            s.whole = s.age = 0
            continue
        s.whole += 1
        s.backward_pu, s.d1_pu = wave, d1(s.detail, wave)
        # The median of three lets a step through and no lone spike.
        median = max(min(wave, s.last), min(max(wave, s.last), s.second_last))
        s.second_last, s.last = s.last, wave
        before = np.uint64((n - s.span) & _MASK)
        change, sent = median - s.backward[before], forward - s.forward[before]
        s.backward[np.uint64(n & _MASK)], s.forward[np.uint64(n & _MASK)] = median, forward
        if s.whole < s.arming:
            if s.whole > s.span + 2:
                s.healthy += (change * change - s.healthy) / (s.whole - s.span - 2)
            continue
        moves = change * change > max(_SIGMAS**2 * s.healthy, (s.pickup / 8) ** 2)
        if not (moves or s.age or s.wait or abs(sent) > s.pickup):
            s.healthy += (change * change - s.healthy) * s.forgetting
            s.contacts.rested = n
            continue
        flags = _disturbed(s, n, median, change, sent, moves)
        if flags:
            return n + 1, flags
    return stop, 0


@inline
def _disturbed(s: State, n: int, wave: float, change: float, sent: float, moves: bool) -> int:
    voltage = (wave + s.forward[n & _MASK]) / 2
    if s.contacts.picked:
        # One fault, one location: its echoes must have died, and the voltage be back, before the next.
        s.wait = s.holding if moves or voltage * s.sign < 0.5 else s.wait - 1
        return report(s.contacts, n, s.wait > 0, False, False)
    if s.age == 0 and not moves:
        s.healthy += (change * change - s.healthy) * s.forgetting
    # The median is a sample late, and so must be the forward wave that it is compared with.
    late = s.forward[(n - 1) & _MASK] - s.forward[(n - 1 - s.span) & _MASK]
    outgoing = min(abs(sent), abs(late)) > max(s.pickup, 3 * abs(change))
    if s.age == 0:
        if s.wait or outgoing:
            s.wait = s.blocking if outgoing or abs(change) > s.pickup else s.wait - 1
            return 0
        if not moves:
            return 0
        s.level, s.peak, s.sure = s.backward[(n - s.span) & _MASK], 0.0, 0
        s.sign = np.sign(s.level + s.forward[(n - s.span) & _MASK]) * (
            abs(s.level + s.forward[(n - s.span) & _MASK]) > 0.4
        )
    s.age += 1
    slope, fall = -s.sign * change, s.sign * (s.level - wave)
    s.peak = max(s.peak, slope)
    if outgoing or (abs(change) > s.pickup and slope <= 0 and s.peak < s.pickup):
        # A wave from behind, or one that raises the voltage, comes back later looking like a fault's.
        s.age, s.wait = 0, s.blocking
        return 0
    # What passes a converter's reactor or capacitor is a ramp. A fault's front is steep, or else soon flattens.
    flattens = s.peak - slope > max(0.25 * s.peak, 7 * np.sqrt(s.healthy))
    s.sure = s.sure + 1 if fall > s.pickup and (s.peak > s.steep or flattens) else 0
    if s.sure >= s.confirm:
        s.age, s.wait = 0, s.holding
        return report(s.contacts, n, True, True, False) | LOCATE
    if s.age > s.patience:
        s.age, s.healthy = 0, max(s.healthy, (1.5 * change / _SIGMAS) ** 2)
    return 0
