"""Playing a record as a merging unit would send it, onto an interface or into a capture."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streams.block import Record
from streams.errors import InputError
from streams.formats import pcap
from streams.gateways.iec61850 import frames, goose, sampled
from streams.gateways.iec61850.ethernet import SCHEME, Interface
from streams.gateways.numbering import RESTART_S
from streams.jit import Bytes

_RUN_S = 0.005
_LINGER_S = 0.2
"""How long after the record's end a relay's GOOSE is still listened for."""


@dataclass(frozen=True)
class MergingUnit:
    sv_id: str = "RELAYMU01"
    asdus: int | None = None
    counter_bytes: int | None = None
    simulation: bool = False

    def frames(self, record: Record, source: bytes, first: int) -> Iterator[tuple[int, Bytes, int]]:
        """Runs of frames, each with the number of the sample that completes its first one, and the samples to a
        frame."""
        rate = round(record.rate_hz)
        if abs(rate - record.rate_hz) > 1e-3 or not 100 <= rate <= 1e6:
            raise InputError(f"a merging unit sends a whole number of samples a second, not {record.rate_hz:g}")
        if unknown := [
            name for name, unit in zip(record.channels, record.units, strict=True) if unit not in sampled.SCALES
        ]:
            raise InputError(f"{unknown[0]!r} is neither a current nor a voltage; choose with --channels")
        scales, asdus = (
            np.array([sampled.SCALES[unit] for unit in record.units]),
            self.asdus or sampled.ASDUS.get(rate, 1),
        )
        width = self.counter_bytes or (2 if rate <= 1 << 16 else 4)
        encode = sampled.Encoder(self.sv_id, scales, rate, asdus, width, source, self.simulation)
        for block in record.blocks(asdus * max(round(_RUN_S * rate / asdus), 1)):
            yield block.index + asdus - 1, encode(first + block.index, block.data), asdus

    def play(
        self, record: Record, to: str, speed: float, loop: bool, changed: Callable[[float, goose.Message], None]
    ) -> int:
        """Counts the samples sent. `changed` is given each new GOOSE state, with its time in the record."""
        record = record.even()
        if not to.startswith(SCHEME):
            self._write(record, Path(to))
            return record.samples
        with Interface(to) as wire, Interface(to, frames.GOOSE_TYPE) as ear:
            ear.stamp_arrivals()
            goose.load_decoder()
            wire.load_sender()
            latest = goose.Latest()
            while True:
                self._pass(record, wire, ear, speed, latest, changed)
                if not loop:
                    return record.samples
                time.sleep(1.5 * RESTART_S)

    def _pass(
        self,
        record: Record,
        wire: Interface,
        ear: Interface,
        speed: float,
        latest: goose.Latest,
        changed: Callable[[float, goose.Message], None],
    ) -> None:
        sample_ns = 1e9 / record.rate_hz / speed if speed else 0.0
        origin_ns, utc_ns = time.monotonic_ns(), time.time_ns()

        def listen() -> None:
            while len(received := ear.receive_stamped()):
                for item in frames.decode(ear.buffer, received):
                    with suppress(InputError):
                        if item["kind"] == frames.GOOSE and latest.take(
                            message := goose.decode(ear.buffer, item), item["time_ns"]
                        ):
                            changed(int(item["time_ns"] - utc_ns) / 1e9 * (speed or 1), message)

        # A pass that follows another starts its count afresh, so that a bridge sees the restart.
        for completed, run, asdus in self.frames(record, wire.address, 0):
            wire.send_paced(run, origin_ns + round(completed * sample_ns), asdus * sample_ns)
            listen()
        time.sleep(_LINGER_S)
        listen()

    def _write(self, record: Record, path: Path) -> None:
        if path.suffix.lower() != ".pcap":
            raise InputError(f"{path}: give eth://NAME, or a name that ends in .pcap")
        sample_ns = 1e9 / record.rate_hz
        runs = self.frames(record, bytes([2, 0, 0, 0, 0, 1]), round(record.start_ns % 10**9 / sample_ns))
        stamped = (
            (record.start_ns + np.round((at + asdus * np.arange(len(run))) * sample_ns).astype(np.int64), run)
            for at, run, asdus in runs
        )
        pcap.write(path, stamped)


def as_9_2le(record: Record) -> Record:
    """The usual eight channels, with the neutrals summed where it has none, if it has the phases' six."""
    if not {"IA", "IB", "IC", "VA", "VB", "VC"} <= set(record.channels):
        return record
    sums = [[name] if name in record.channels else [name[0] + phase for phase in "ABC"] for name in sampled.CHANNELS]
    columns, even = [[record.channels.index(name) for name in each] for each in sums], record.even()

    def rows(start: int, stop: int) -> np.ndarray:
        stored = even.rows(start, stop)
        return np.column_stack([stored[:, each].sum(axis=1) for each in columns])

    return Record(sampled.CHANNELS, sampled.UNITS, even.rate_hz, even.start_ns, even.samples, rows)
