"""Whether load flows through a zone as its settings say."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relay.dsp.symmetrical import sequences
from relay.elements import checks
from relay.elements.checks import SOUND, Finding
from relay.measurement.window import Window
from streams.block import Spectra

_LOADS_PU = 0.08, 1.5
"""Less may be magnetising current, and more a fault's."""
_SPILL = 0.2
"""Of the largest current: what a tap changer and the CTs can leave."""
_THROUGH_RAD = 0.1
"""A load's currents at two terminals are opposite within this angle."""
_LOAD_UNBALANCE = 0.1
"""A large current that is more unbalanced than this may be a fault's."""
_LOADED_SHARE = 0.1
"""Of the largest current: a terminal with less is too lightly loaded to judge."""


@dataclass(frozen=True)
class Zone:
    terminals: Sequence[tuple[Sequence[str], float]]
    """Each one's three channels and its rating."""
    frequency_hz: float
    clock: int | None = None
    """A transformer's."""

    def check(self) -> checks.Check:
        channels = [name for names, _ in self.terminals for name in names]
        return checks.Check(self.judge, channels, checks.CYCLES / self.frequency_hz)

    def judge(self, window: Window) -> Finding:
        data = window.data.reshape(len(window.data), -1, 3) / np.array([[rated_a] for _, rated_a in self.terminals])
        largest = int(np.argmax(np.nanstd(data, axis=0).max(axis=1)))
        led = np.hstack([data[:, largest], data.reshape(len(data), -1)])
        found = checks.steady(Window(led, window.rate_hz, window.start_s), self.frequency_hz)
        phasors, largest_pu = found.phasors[1:], abs(found.phasors[0]).max()
        if found.of(0) is None or largest_pu < _LOADS_PU[0]:
            return None
        if wrong := checks.wrong_frequency(found.frequency_hz, self.frequency_hz):
            return wrong
        _, positive, negative = np.array([sequences(*each) for each in phasors]).T
        turn = np.exp(1j * np.pi / 6 * (self.clock or 0)) ** np.arange(len(phasors))
        parts = np.column_stack([positive * turn, negative / turn])
        if abs(parts.sum(axis=0)).sum() < _SPILL * largest_pu:
            return SOUND
        if largest_pu > _LOADS_PU[1]:
            # On a wrong ratio a load can look as large as a fault, but it still flows straight through.
            flows = parts[:, int(checks.rotation(phasors[0]) < 0)]
            through = len(flows) == 2 and abs(np.angle(-flows[1] / flows[0])) < _THROUGH_RAD
            through &= _LOADS_PU[0] / 2 < abs(flows).min() < _LOADS_PU[1]
            return (
                self._mismatch(flows, 1) if through and max(map(checks.unbalance, phasors)) < _LOAD_UNBALANCE else None
            )
        loaded = np.flatnonzero(abs(phasors).max(axis=1) > _LOADED_SHARE * largest_pu).tolist()
        for k in loaded:
            if checks.unbalance(phasors[k]) > checks.BALANCED_AMPS:
                return checks.odd_phase(phasors[k], self.terminals[k][0], checks.CT_RATIO_ERROR)
        rotations = [checks.rotation(phasors[k]) for k in loaded]
        if len(set(rotations)) > 1:
            odd = loaded[rotations.index(-1 if sum(rotations) >= 0 else 1)]
            return f"{self._named(odd)} rotate against the other currents; two phases are swapped"
        return self._mismatch(parts[:, int(rotations[0] < 0)], rotations[0]) if len(loaded) > 1 else None

    def _mismatch(self, flows: Spectra, rotation: int) -> Finding:
        """What explains balanced currents that don't sum to nothing."""
        left = abs(flows.sum() - 2 * flows)
        if left.min() < _SPILL * abs(flows).max():
            suspects = np.flatnonzero(left < left.min() + _SPILL / 4 * abs(flows).max())
            named = " or ".join(map(self._named, suspects[:3]))
            return f"{named} seem to be reversed; every current must be positive into the zone"
        if len(flows) > 2:
            return "the feeders' load currents don't sum to zero; one is left out, or its ratio or phases are wrong"
        ratio = -flows[1] / flows[0]
        if hours := -rotation * round(np.angle(ratio) * 6 / np.pi) % 12:
            if self.clock is None:
                return f"{self._named(1)} are turned by {30 * hours}° against the others; check the phases' order"
            return f"the load shows a clock number of {(self.clock + hours) % 12}; check vector_group, and the phases"
        return f"{self._named(1)} are {abs(ratio):.2g} times what balances the load; check the ratings and CT ratios"

    def _named(self, terminal: int) -> str:
        return ", ".join(map(repr, self.terminals[terminal][0]))
