"""Ranking wavelets by how well they tell a generator's internal faults from external ones (after Park, Shin and Shin).

The measure is the energy of D1, the first-level detail of the differential current.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pywt

from relay.elements.differential.settings import GeneratorDifferential, high_pass
from relay.engine.settings import Settings
from relay.files import sources
from relay.measurement.inputs import resolve
from streams.block import Floats, Record
from streams.errors import InputError

PAPER = ("db2", "db4", "db5", "sym4", "sym5", "sym8", "coif4")
"""The wavelets that the paper compares."""
MAX_SAMPLES = 10_000_000
"""A longer record is refused, because each is transformed whole in memory."""

_PAPERS_CASE = {"recorder.rate_hz": 720, "plant.neutral_knee_pu": 1e6, "plant.terminal_knee_pu": 1e6}
_ENERGY_FLOOR = 1e-30
"""It is added to both energies, so that the score is finite when either is zero."""


def simulated(fault_type: str, changes: Mapping[str, Any]) -> list[Record]:
    """Simulate three-phase faults at 0° and 90°, sampled at 720 Hz through CTs that don't saturate."""
    faults = ({"fault.type": fault_type, "fault.angle_deg": angle} for angle in (0, 90))
    return [sources.scenario("generator", _PAPERS_CASE | dict(changes) | fault).simulate() for fault in faults]


def differential(settings: Settings, record: Record) -> Floats:
    """Return the differential current of the settings' first generator element, with a row for each phase."""
    element = next((each for each in settings.elements.values() if isinstance(each, GeneratorDifferential)), None)
    if element is None:
        raise InputError("the settings have no generator-differential element to name the channels")
    record = record.even()
    if record.samples > MAX_SAMPLES:
        raise InputError(f"over the limit of {MAX_SAMPLES:,} samples; cut it with `relay convert`")
    ends = (resolve(name, record.channels) for name in element.neutral_currents + element.terminal_currents)
    currents = np.array([sign * record[name] for name, sign in ends], float)
    if not np.isfinite(currents).all():
        raise InputError("some samples are missing; cut them out with `relay convert`")
    return np.asarray(currents[:3] + currents[3:])


def rank(names: Sequence[str], internal: Sequence[Floats], external: Sequence[Floats]) -> list[dict[str, Any]]:
    """Return a row for each wavelet, with the best first.

    The score is the ratio, in dB, of the weakest internal fault's D1 energy to the strongest external fault's.
    """
    try:
        filters = {name: high_pass(name) for name in names}
    except ValueError as error:
        raise InputError(str(error)) from error
    rows = []
    for name, taps in filters.items():
        if min(currents.shape[1] for currents in (*internal, *external)) < 2 * len(taps):
            raise InputError(f"{name} needs records of at least {2 * len(taps)} samples")
        inside, outside = ([_energy(each, name) for each in group] for group in (internal, external))
        errors = [each - pywt.idwt(*pywt.dwt(each, name), name)[:, : each.shape[1]] for each in (*internal, *external)]
        rows.append(
            {
                "wavelet": name,
                "rms_error": float(np.sqrt(np.mean(np.hstack(errors) ** 2))),
                "internal_energy": min(inside),
                "external_energy": max(outside),
                "score": 10 * math.log10((min(inside) + _ENERGY_FLOOR) / (max(outside) + _ENERGY_FLOOR)),
            }
        )
    ranked = sorted(rows, key=lambda row: -row["score"])  # type: ignore[operator]
    return [row | {"rank": place} for place, row in enumerate(ranked, 1)]


def detail(currents: Floats, name: str) -> Floats:
    """Return D1 without the coefficients that reach past the record's ends, where the padding looks like a fault."""
    return np.asarray(pywt.dwt(currents, name)[1][:, len(high_pass(name)) // 2 - 1 : currents.shape[1] // 2])


def _energy(currents: Floats, name: str) -> float:
    return float(np.sum(detail(currents, name) ** 2))
