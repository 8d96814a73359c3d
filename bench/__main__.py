"""python -m bench [--quick] [PART...]: prints tables, and writes them to bench/results.json."""

import argparse
import json
import os
import platform
import re
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


from bench import elements, kernels, latency, process_bus, transport
from bench.tables import table

LATENCY_COLUMNS = "Median", "95th percentile", "99th percentile", "Over 1 ms"


def hardware():
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = model[1] if model else platform.processor()
    return f"{processor}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}"


def run_kernels(folder, quick):
    results = kernels.measure()
    cells = (
        [name, *(f"{each['ns']:.1f} ({each['rival_ns'] / each['ns']:.1f}×)" for each in sizes.values())]
        for name, sizes in results.items()
    )
    table(["Kernel: ns a sample (times faster)", *(f"Blocks of {size:,}" for size in kernels.BLOCKS)], cells)
    return results


def run_elements(folder, quick):
    results = elements.measure()
    table(
        [
            "Element",
            "Channels",
            "ns a sample, blocks of 50",
            "Times real time",
            "Worst block, µs",
            "ns, blocks of 5,000",
        ],
        (
            [
                name,
                r["channels"],
                f"{r['ns']:.0f}",
                f"{2000 / r['ns']:.0f}",
                f"{r['worst_block_us']:.0f}",
                f"{r['large_ns']:.0f}",
            ]
            for name, r in results.items()
        ),
    )
    return results


def run_latency(folder, quick):
    times = latency.measure(folder, 100 if quick else 1000, *options.flags.split())
    for case, found in times.items():
        table([f"Latency on {case}, µs", *LATENCY_COLUMNS], latency.rows(found, ["relay"]))
    latency.draw(times, Path(__file__).with_name("latency.png"))
    return times


def run_station(folder, quick):
    r = transport.station(folder, 3 if quick else 7)
    row = [r["channels"], f"{r['relay']:.1f}", f"{r['echo']:.1f}", f"{r['p50']:.0f}"]
    table(["A whole station, live: channels", "Times real time", "The compiled echo", "Own time, ns a sample"], [row])
    return r


def run_throughput(folder, quick):
    results = transport.throughput(folder, 3 if quick else 7)
    rows = (
        [name, f"{rate:.1f}", f"{rate / results['bare']:.2f}"] if rate else [name, "not installed", ""]
        for name, rate in results.items()
    )
    table(["Flat out, blocks of 50", "Million samples a second", "Times bare"], rows)
    return results


def run_hold(folder, quick):
    seconds = 6 if quick else 60
    blocks, memory, own = transport.smallest_block(folder, seconds)
    table(["Held in real time", "Smallest block"], blocks.items())
    table(["Memory after", "MB, with its helper processes"], ([when, f"{mb:.0f}"] for when, mb in memory.items()))
    rows = ([name, *(f"{each[key]:,.0f}" for key in ("p50", "p999", "max"))] for name, each in own.items())
    table(["Own time at 500 kHz, ns a sample", "Median", "99.9th percentile", "Worst"], rows)
    return {"sample_ns": own, "smallest_block": blocks, "memory_mb": memory}


def run_bridge(folder, quick):
    results = transport.bridged(folder, 3 if quick else 5)
    table(["Bridge: packets a second", "Sent", "Taken 50 ms later"], [[f"{each:,.0f}" for each in results.values()]])
    return results


def run_process_bus(folder, quick):
    r = process_bus.measure(folder, quick)
    if "held" in r:
        table(["96,000 frames a second", "Sent", "Taken"], ([name, *each] for name, each in r["held"].items()))
        rows = latency.rows(r["latency_us"], process_bus.RELAYS)
        table(["From the deciding frame to the GOOSE, µs", *LATENCY_COLUMNS], rows)
    table(
        ["Reading a capture", "Thousand frames a second"], ([name, f"{n / 1e3:.0f}"] for name, n in r["read"].items())
    )
    return r


def run_start(folder, quick):
    results = transport.start_up(folder)
    table(
        ["Start-up", "Seconds"],
        [["relay --help", f"{results['help_s']:.2f}"], ["relay run, until ready", f"{results['ready_s']:.2f}"]],
    )
    return results


PARTS = {name.removeprefix("run_"): run for name, run in list(globals().items()) if name.startswith("run_")}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
parser.add_argument("--quick", action="store_true", help="fewer trials and shorter streams")
parser.add_argument("--flags", default="", help="for `relay run` in the latency trials, as --flags=--realtime")
options = parser.parse_args()
print(hardware(), end="\n\n")
with tempfile.TemporaryDirectory() as scratch:
    figures = {part: PARTS[part](Path(scratch), options.quick) for part in options.parts or PARTS}
Path(__file__).with_name("results.json").write_text(json.dumps({"hardware": hardware()} | figures, indent=1))
