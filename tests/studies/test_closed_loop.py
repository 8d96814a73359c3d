"""Plants whose breakers a relay works: in this process, live, and with an outside simulator."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from relay import Relay
from relay.files import sources
from streams import Lockstep, read
from streams.plants import closed_loop
from streams.plants.closed_loop import Loop
from tests.support import PATIENCE_S, block_of, call, json_lines, live, of, run, simulate
from tests.trials import sequences

EXAMPLES = Path(__file__).parents[2] / "examples"
SHORT_DC = {"recorder.duration_s": 0.012}


@pytest.mark.parametrize("kind", sequences.KINDS)
def test_random_sequences_end_rightly(kind):
    assert [sequences.sequence(kind, seed)[0] for seed in range(8)] == [None] * 8


def test_a_radial_feeder_is_cleared_by_its_one_breaker():
    element = {"type": "overcurrent", "currents": ["IA", "IB", "IC"], "pickup_a": 2000, "delay_s": 0}
    breaker = {"currents": ["IA", "IB", "IC"], "trip": "oc.operate"}
    relay = Relay({"frequency_hz": 50, "elements": {"oc": element}, "breakers": {"cb": breaker}})
    figures = relay.close_loop("reclosing", {"plant.remote_sir": 1e6, "recorder.duration_s": 0.4}).figures
    assert figures["open_poles"] == "A B C" and 35 < figures["clearing_ms"] < 70
    # A weak far source that does not pick its own relay up still feeds the fault.
    changes = {"plant.remote_sir": 5, "recorder.duration_s": 0.4}
    assert relay.close_loop("reclosing", changes).figures["clearing_ms"] is None


def test_one_pole_opens_and_recloses_and_a_permanent_fault_trips_again():
    outcome = Relay.from_file("reclosing").close_loop("reclosing")
    record = outcome.record
    opened = {name: (record.data[:, record.channels.index(name)] == 0).sum() / 4800 for name in ("CB_A", "CB_B")}
    assert opened == {"CB_A": pytest.approx(0.875, abs=0.015), "CB_B": 0} and outcome.figures["open_poles"] == ""
    assert 35 < outcome.figures["clearing_ms"] < 50
    permanent = Relay.from_file("reclosing").close_loop("reclosing", {"fault.duration_s": 10})
    first, second = of("trip", permanent.events)
    assert second.time_s - first.time_s == pytest.approx(0.93, abs=0.03) and permanent.figures["lockout"]
    assert not of("alarm", permanent.events)


def test_a_second_fault_in_the_dead_time_is_tripped_and_located():
    changes = {"fault.evolves_to": "BG", "fault.evolves_after_s": 0.5, "fault.evolves_km": 100, "fault.duration_s": 2}
    outcome = Relay.from_file("reclosing").close_loop("reclosing", changes)
    assert outcome.figures["lockout"] and outcome.figures["open_poles"] == "A B C A_R B_R C_R"
    first, second = of("location", outcome.events)
    assert first.distance_km == pytest.approx(60, abs=1)
    assert second.distance_km == pytest.approx(100, abs=second.uncertainty_km)


def test_the_length_of_the_blocks_changes_nothing(monkeypatch):
    changes = {"plant.vt": "active-cvt", "plant.ct_knee_pu": 3, "recorder.duration_s": 1.3}
    records = []
    for longest_s in (0.035, 0.003):
        monkeypatch.setattr(closed_loop, "LONGEST_BLOCK_S", longest_s)
        records.append(Relay.from_file("reclosing").close_loop("reclosing", changes).record.data)
    assert np.array_equal(*records)


@pytest.mark.parametrize(
    "fault", [{}, {"type": "PN", "distance_km": 150}, {"place": "remote-bus"}, {"place": "next-line", "type": "N"}]
)
def test_the_stepped_link_agrees_with_the_laplace_plant(fault):
    scenario = sources.scenario("mmc-link", SHORT_DC | {f"fault.{key}": value for key, value in fault.items()})
    reference, loop = scenario.simulate().data, Loop(scenario)
    stepped = np.concatenate([block.data[:, :8] for block in loop.blocks()])
    # The reference's converters never block.
    until = round(500_000 * min(loop._plant._network.blocked_s().values(), default=0.012))
    reference, error = reference[:until], (stepped - reference)[:until]
    volts, amps = [0, 1, 4, 5], [2, 3, 6, 7]
    assert error[:, volts].std(axis=0).max() < 0.01 * 320e3
    assert np.abs(error[:, amps]).max() < 0.005 * np.abs(reference - reference[0])[:, amps].max()


def test_a_slower_dc_breaker_interrupts_more():
    vary = {"plant.breaker_s": [0.0015, 0.0016, 0.0025]}
    fast, slow, late = Relay.from_file("mmc-link").sweep("mmc-link", vary, SHORT_DC, closed_loop=True)
    # The current rises at no more than twice the rated voltage over the reactor's inductance.
    assert 0 < slow["interrupted_ka"] - fast["interrupted_ka"] < 2 * 320 / 0.08 * 1e-4
    assert slow["arrester_mj"] > fast["arrester_mj"] > 0.08 * fast["interrupted_ka"] ** 2 / 2
    assert slow["clearing_ms"] > fast["clearing_ms"] > 2
    assert (slow["blocked"], late["blocked"]) == ([], ["local"])


@pytest.mark.parametrize(
    ("scenario", "settings", "said"),
    [("vsc-cable", "mmc-link", "has no breakers; those that have are grid"), ("grid", "grid", "no [breakers.NAME]")],
)
def test_a_loop_that_cannot_close_is_refused(tmp_path, scenario, settings, said):
    done = call("simulate", scenario, "--relay", settings, "-o", tmp_path / "out.cfg")
    assert done.returncode == 2 and said in done.stderr


def test_a_live_relay_recloses_and_keeps_one_record_of_the_shot(tmp_path):
    with live("reclosing", tmp_path) as link:
        endpoints = "--to", link.relay.samples, "--events", link.relay.events
        (played,) = json_lines("play", "reclosing", "--closed-loop", "--speed", 0, *endpoints, by=run)
        heard = link.until(kind="status", stream="ended", locating=0)
    assert played["open_poles"] == "" and 35 < played["clearing_ms"] < 55 and heard[-1]["latched"] == []
    journal = json_lines("events", "--data", tmp_path)
    assert [event["seq"] for event in journal] == list(range(1, len(journal) + 1))
    assert [event["signal"] for event in journal if event.get("state")] == ["cb.trip_a", "cb.close"]
    (path,) = tmp_path.glob("records/*.cfg")
    record = read(path)
    assert all(record.data[:, record.channels.index(name)].any() for name in ("cb.trip_a", "cb.close"))


def test_an_ack_follows_all_that_its_block_decided(tmp_path):
    record = simulate("mmc-link")
    offline = Relay.from_file("mmc-link")
    with live("mmc-link", tmp_path) as link, Lockstep(link.relay.samples, link.relay.events) as relay:
        for start in range(0, record.samples, 500):
            block = block_of(record, start, start + 500, last=start + 500 == record.samples)
            both = relay.step(block), offline.feed(block)
            heard, expected = ([(e.kind, e.sample) for e in each if e.kind in ("trip", "signal")] for each in both)
            assert heard == expected
    assert offline.latched == ["tw"]


def test_a_stream_that_stops_in_the_dead_time_locks_out(tmp_path):
    record = Relay.from_file("reclosing").close_loop("reclosing").record
    with live("reclosing", tmp_path) as link:
        link.send(block_of(record, 0, 2400))
        heard = link.until(signal="cb.lockout", state=True)
    assert [event.alarm for event in of("alarm", heard)] == ["stale"]


@pytest.mark.skipif(sys.platform == "win32", reason="ZeroMQ has no ipc:// there")
def test_a_plant_that_hears_nothing_says_so(tmp_path):
    with live("reclosing", tmp_path) as link, pytest.raises(TimeoutError, match=r"no status has come|no relay takes"):
        Lockstep(link.relay.samples, f"ipc://{tmp_path}/silent", timeout_s=0.5)


def test_dpsim_closes_the_loop_and_repeats_itself(tmp_path):
    pytest.importorskip("dpsimpy")
    with live(EXAMPLES / "three_terminal.toml", tmp_path / "data") as link:
        for name in ("first.csv", "second.csv"):
            command = [sys.executable, EXAMPLES / "three_terminal.py", name, link.relay.samples, link.relay.events]
            done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE_S)
            assert done.returncode == 0 and done.stdout.count(".trip_a") == 3, done.stderr
    first, second = (read(tmp_path / name).data for name in ("first.csv", "second.csv"))
    assert np.array_equal(first, second)
    before, during, after = (np.abs(first[start : start + 300]).max() for start in (1600, 2050, 3600))
    assert during > 4 * before > 1000 and after < 10
