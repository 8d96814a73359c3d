"""The first wave of a disturbance on a three-phase line, in the currents' aerial modes."""

import math

import numpy as np

from relay.elements.signals import CONTACTS, INPUT, LOCATE, read, report
from streams.jit import Ring, States, kernel, slots

_SIGMAS = 8.0
_ROOT3 = math.sqrt(3)

LINE_FRONT = slots(
    contacts=CONTACTS,
    currents=(INPUT, 3),
    # Settings: per unit, the weights of running means, and samples
    pickup=float,
    quick=float,
    slow=float,
    drifting=float,
    forgetting=float,
    arming=int,
    holding=int,
    # Running means of α + jβ
    smooth=complex,
    behind=complex,
    drift=complex,
    healthy=float,
    front_pu=float,
    whole=int,
    wait=int,
)


@kernel
def step(states: States, ring: Ring, start: int, stop: int) -> tuple[int, int]:
    s = states[0]
    for n in range(start, stop):
        a, b, c = read(ring, n, s.currents[0]), read(ring, n, s.currents[1]), read(ring, n, s.currents[2])
        if np.isnan(a + b + c):
            s.whole = 0
            continue
        aerial = complex((2 * a - b - c) / 3, (b - c) / _ROOT3)
        s.whole += 1
        if s.whole == 1:
            s.smooth, s.behind, s.drift, s.healthy = aerial, aerial, 0j, 0.0
        # A front opens a gap between a quick mean and a slow one. The power frequency opens a steady one: the drift.
        s.smooth += (aerial - s.smooth) * s.quick
        s.behind += (aerial - s.behind) * s.slow
        front = s.smooth - s.behind - s.drift
        s.drift += front * s.drifting
        power = front.real**2 + front.imag**2
        s.front_pu = np.sqrt(power)
        moves = s.whole >= s.arming and power > max(_SIGMAS**2 * s.healthy, (s.pickup / 2) ** 2)
        if not moves:
            s.healthy += (power - s.healthy) * (s.forgetting if s.whole > s.arming else 1 / s.whole)
        s.wait = s.holding if moves else max(s.wait - 1, 0)
        flags = report(s.contacts, n, s.wait > 0, False, False)
        if flags:
            return n + 1, flags | LOCATE * s.contacts.picked
    return stop, 0
