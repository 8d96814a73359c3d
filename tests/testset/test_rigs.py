"""The test set and the benchmark on a running relay."""

import json

import zmq

import relay
from relay.benchmark.processes import ANY_PORT, LiveRelay
from relay.files import sources
from relay.testset import runner
from relay.testset.campaign import Campaign
from relay.testset.rigs import OnSockets
from streams import sockets
from tests.support import call, run


def test_a_running_relay_gives_the_results_of_one_in_this_process(tmp_path):
    for name, only in (("line-230kv", "time of shot"), ("line-230kv", "z1g: boundary on BG"), ("vsc-cable", None)):
        with LiveRelay(name, tmp_path / name) as live:
            results = relay.Relay.from_file(name).test(only=only, samples=live.samples, events=live.events)
        assert all(each["passed"] for each in results)
        assert results == relay.Relay.from_file(name).test(only=only)


def test_a_relay_that_does_not_answer_fails_every_test_with_that_reason():
    settings = sources.settings("generator")
    with sockets.bind(zmq.Context.instance(), zmq.SUB, ANY_PORT, subscribe=b"") as mute:
        endpoint = mute.last_endpoint.decode()
        with OnSockets(endpoint, endpoint, [], timeout_s=0.2) as rig:
            results = list(runner.run(Campaign(settings).plan, settings, rig))
    assert {(each.passed, each.reason.partition(":")[0]) for each in results} == {(False, "the relay does not answer")}


def test_the_benchmark_finds_a_fault_and_gives_its_figures(tmp_path):
    keys = 'type = "overcurrent"\ncurrents = ["IA"]\npickup_a = 100\ndelay_s = 0.01\n'
    (tmp_path / "own.toml").write_text(f"frequency_hz = 50\n[elements.e]\n{keys}")
    done = run("bench", tmp_path / "own.toml", "--seconds", "1", "--json", "-o", tmp_path / "page.html")
    figures = json.loads(done.stdout)
    for key in ("latency_us", "baseline_us", "sample_ns"):
        assert 0 < figures[key]["p50"] <= figures[key]["p95"] <= figures[key]["p99"]
    assert figures["times_real_time"] > 0
    assert "trials fitted in the time" in done.stderr
    assert "Latency" in (tmp_path / "page.html").read_text("utf-8")


def test_the_benchmark_refuses_a_record_that_does_not_trip():
    done = call("bench", "vsc-cable", "--record", "vsc-cable", "--set", "fault.type=none")
    assert (done.returncode, "does not trip" in done.stderr) == (2, True)
