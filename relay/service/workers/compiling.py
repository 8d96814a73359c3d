"""Filling the cache of kernels ahead of their first use, on all cores."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import as_completed
from functools import partial
from pathlib import Path

from relay.files import shipped, sources
from relay.service.workers import processes
from streams.jit.parallel import compile_all


def fill_cache(settings: Sequence[str]) -> Iterator[str]:
    """Compile the kernels for these settings, or all the shipped ones if none are given. Yields each finished job."""
    jobs: dict[str, Callable[[], object]] = {}
    for name in settings:
        jobs[f"the elements of {name}"] = partial(_warm, sources.settings(name).table)
    if not settings:
        from relay.elements.registry import ELEMENTS, SHIPPED

        for kind in SHIPPED:
            table = {"frequency_hz": 60, "elements": {kind: {"type": kind} | ELEMENTS[kind].example}}
            jobs[f"the {kind} element"] = partial(_warm, table)
        for name in shipped.names("relays"):
            jobs[f"the settings {name}"] = partial(_warm, sources.settings(name).table)
        jobs["the simulators"] = _simulate
        jobs["the reports and the readers"] = _read_and_report
        jobs["the gateways"] = _compile_gateways
    jobs["the live relay"] = _start_live
    with processes.on_cores(len(jobs)) as (pool, _):
        futures = {pool.submit(job): name for name, job in jobs.items()}
        try:
            for future in as_completed(futures):
                future.result()
                yield futures[future]
        finally:
            pool.shutdown(cancel_futures=True)


def _warm(table: dict[str, object]) -> None:
    from relay.engine.settings import Settings
    from relay.service.workers.warm import warm_up

    warm_up(Settings.from_table(table))


def _simulate() -> None:
    for name in shipped.names("scenarios"):
        sources.scenario(name, {}).simulate().rows(0, 1)


def _start_live() -> None:
    from relay.service.workers.warm import warm_sample_path

    warm_sample_path()


def _compile_gateways() -> None:
    from relay.service import bridged
    from streams.gateways import links, simulator
    from streams.gateways.iec61850 import merging, publishing

    functions = links.receive_datagram, links.send_datagram, simulator.decode, simulator.encode
    compile_all([*functions, merging.decode, publishing.encode, bridged.take_turn])


def _read_and_report() -> None:
    from relay.engine.trace import Trace
    from streams.formats.files import read
    from streams.gateways.iec61850.merging_unit import MergingUnit, as_9_2le

    record = sources.scenario("grid", {}).simulate()
    Trace.of(sources.settings("grid"), record)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        capture = Path(folder, "warm.pcap")
        MergingUnit().play(as_9_2le(record), str(capture), 0, False, print)
        read(capture).extremes()
