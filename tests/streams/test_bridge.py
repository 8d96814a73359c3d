import json
import os
import socket
import subprocess
import tomllib
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import tomli_w

from relay.benchmark.processes import RELAY, LiveRelay, Process
from relay.engine.engine import Engine
from relay.engine.settings import Settings
from relay.engine.starting import EarlierLockout
from relay.files import templates
from relay.service.intake import Intake
from streams import InputError, config
from streams.gateways.gateway import exchange
from streams.gateways.packets import Packets
from streams.gateways.settings import BridgeSettings
from streams.gateways.simulator import SimulatorGateway
from streams.subscriber import request
from tests.support import PATIENCE_S, json_lines, live, of, run
from tests.trials.decoders import complaints, decode_with, encode_with, unpack

POLE = 'frequency_hz = 60\n[elements.pole]\ntype = "pole-differential"\ndc_currents = ["H", "N"]\nrated_a = 833\n'
POLE += '[logic]\nquiet = "not pole.pickup"\n'
BASE = {"format": "gtnet", "listen": "udp://127.0.0.1:0", "rate_hz": 4000, "channels": ["H", "N"]}
BOTH_WAYS = pytest.mark.parametrize("one_process", [False, True])


def simulator_gateway(**keys):
    return SimulatorGateway(config.validate(BridgeSettings, BASE | keys, ""))


@pytest.mark.parametrize(
    ("name", "captured", "sequence"),
    [
        ("gtnet", "482fc80047b38217", None),
        ("opal", "00000500000010000000000000f90541041676dec978f840", 5),
        ("villas", "20000002000000056b28fe341d1589fa482fc80047c3c64f", 5),
        ("typhoon", "0000000000f90541000000000000f03f", None),
    ],
)
def test_known_packets_are_read_and_written_back(name, captured, sequence):
    gateway, packets = simulator_gateway(format=name), Packets(name, [False, False])
    (block,) = decode_with(gateway, 0, bytes.fromhex(captured))
    ((number, values),) = unpack(packets, bytes.fromhex(captured))
    assert (number, values[0], block.data[0, 0]) == (sequence, 180000.0, 180000.0)
    assert packets.pack(5, 0x6B28FE34 * 10**9 + 0x1D1589FA, values).hex() == captured


@pytest.mark.parametrize("integers", [False, True])
@pytest.mark.parametrize("name", ["gtnet", "opal", "typhoon", "villas"])
def test_the_outputs_are_packed_in_each_format(name, integers):
    outputs = {"elements": ["a", "b", "c"], "integers": integers}
    gateway, time_ns = (
        simulator_gateway(format=name, header=name == "gtnet", outputs=outputs),
        1_700_000_000_123_456_789,
    )
    gateway.state["sent"] = 2**32 + 7
    expected = Packets(name, [integers] * 3, name == "gtnet").pack(7, time_ns, [1, 0, 1])
    assert encode_with(gateway, time_ns, [True, False, True]) == expected


def test_gtnet_may_have_a_header_and_integers():
    packet = bytes.fromhex("00000007" + "00" * 8 + "fffffffe" + "3fc00000")
    assert decode_with(simulator_gateway(header=True, integers=["H"]), 0, packet)[0].data.tolist() == [[-2, 1.5]]


def test_only_packets_that_state_their_length_may_share_a_datagram():
    villas, gateway = Packets("villas", [False]), simulator_gateway(format="villas", channels=["H"])
    assert decode_with(gateway, 0, villas.pack(1, 0, [2]) + villas.pack(2, 0, [3]))[0].data.tolist() == [[2], [3]]
    assert not decode_with(gateway, 0, Packets("villas", [False] * 6).pack(1, 0, [0] * 6))
    assert "40 bytes, where 1 channels take 20" in complaints(gateway)[0]
    assert not decode_with(gateway := simulator_gateway(), 0, bytes(16))
    assert "16 bytes, where 2 channels take 8" in complaints(gateway)[0]


@pytest.mark.parametrize(
    ("sequences", "indices", "streams"),
    [
        ([7, 8, 11, 9, 11, 12], [0, 1, 4, None, None, 5], 1),
        ([2**32 - 2, 2**32 - 1, 0, 2], [0, 1, 2, 4], 1),
        ([2**31 - 1, 0, 1], [0, 1, 2], 1),
        ([20, 21, 0, 1], [0, 1, 0, 1], 2),
        ([9000, 9001, 500, 10**9, 9002], [0, 1, None, None, 2], 1),
        ([9000, *range(500, 509)], [0, *[None] * 7, 0, 1], 2),
        ([None, None, "silence", None], [0, 1, 0], 2),
        ([5, 6, "silence", 4006, "silence", 4000], [0, 1, 4001, 0], 2),
    ],
)
def test_loss_is_a_gap_and_a_restart_is_a_new_stream(sequences, indices, streams):
    numbered = sequences[0] is not None
    gateway, packets, now_ns, placed = (
        simulator_gateway(header=numbered),
        Packets("gtnet", [False] * 2, numbered),
        0,
        [],
    )
    for sequence in sequences:
        now_ns += 10**9 if sequence == "silence" else 250_000
        if sequence != "silence":
            blocks = decode_with(gateway, now_ns, packets.pack(sequence or 0, 0, [0, 0]))
            placed.append(blocks[0].index if blocks else None)
    assert (placed, gateway.counts()["streams"]) == (indices, streams)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"listen": "udp://0.0.0.0:7001"}, "set peer"),
        ({"listen": "127.0.0.1:7001"}, "listen: .* is no address"),
        ({"scale": [1]}, "scale"),
        ({"channels": [f"C{k}" for k in range(301)]}, "at most 300"),
        ({"outputs": {"element": ["pole"]}}, "did you mean 'elements'"),
    ],
)
def test_a_bad_file_is_refused_by_key(keys, cause):
    with pytest.raises(InputError, match=cause):
        config.validate(BridgeSettings, BASE | keys, "bridge.toml")


def test_the_template_is_valid():
    assert config.validate(BridgeSettings, config.parse(templates.text("bridge"), ""), "").outputs.elements == ["pole"]


def bridge_file(folder, **keys):
    (folder / "b.toml").write_text(
        tomli_w.dumps({key: each for key, each in (BASE | keys).items() if each is not None})
    )
    return folder / "b.toml"


def bridge(folder, **keys):
    return Process([*RELAY, "bridge", bridge_file(folder, **keys), "--json"])


@contextmanager
def bridged_relay(folder, one_process=False, **keys):
    """Yields the link to the relay, the gateway's address, and the process that holds the gateway."""
    (folder / "pole.toml").write_text(POLE)
    if one_process:
        with live(folder / "pole.toml", folder, f"--bridge={bridge_file(folder, **keys)}") as link:
            yield link, ("127.0.0.1", port_of(link.relay)), link.relay
        return
    with (
        live(folder / "pole.toml", folder) as link,
        bridge(folder, samples=link.relay.samples, events=link.relay.events, **keys) as process,
    ):
        await_joining(process)
        yield link, ("127.0.0.1", port_of(process)), process


def await_joining(process):
    """On a busy machine a bridge can be ready before the relay has answered it, and drops what comes until then."""
    assert "no relay at" not in process.said or any("joined the relay" in line for line in process.process.stderr)


def test_a_bridge_that_starts_first_says_when_the_relay_has_joined(tmp_path):
    (tmp_path / "pole.toml").write_text(POLE)
    with LiveRelay(tmp_path / "pole.toml", tmp_path) as first:
        endpoints = first.endpoints
    with bridge(tmp_path, samples=endpoints[0], events=endpoints[1]) as process:
        assert "no relay at" in process.said
        with LiveRelay(tmp_path / "pole.toml", tmp_path, endpoints=endpoints):
            await_joining(process)


def port_of(process):
    return int(process.endpoints[-1].rpartition(":")[2])


def opened(kind):
    end = socket.socket(socket.AF_INET, kind)
    end.settimeout(PATIENCE_S)
    end.bind(("127.0.0.1", 0))
    return end


def await_output(end, packets, wanted):
    while unpack(packets, end.recv(packets.size, socket.MSG_WAITALL))[0][1] != wanted:
        pass


@BOTH_WAYS
def test_signals_are_followed_in_both_directions_while_a_trip_stays_latched(tmp_path, one_process):
    samples, outputs = Packets("opal", [False] * 2), Packets("opal", [False] * 3)
    with opened(socket.SOCK_DGRAM) as simulator:
        keys = {"to": f"udp://127.0.0.1:{simulator.getsockname()[1]}", "elements": ["pole"]}
        keys["signals"] = ["quiet", "pole.operate"]
        with bridged_relay(tmp_path, one_process, format="opal", outputs=keys) as (link, address, _):
            # The relay takes up a request before it answers the next command.
            simulator.recv(outputs.size)
            request({"command": "status"}, link.relay.control)
            for first, amps, wanted in ((0, 833, (0, 1, 0)), (150, 2000, (1, 0, 1)), (300, 833, (1, 1, 0))):
                for number in range(first, first + 150):
                    simulator.sendto(samples.pack(number, 0, [amps, 833]), address)
                await_output(simulator, outputs, wanted)
            assert one_process or link.until(signal="pole.operate", state=False)[-1].kind == "signal"


@pytest.mark.parametrize(
    ("name", "one_process"), [("gtnet", False), ("opal", True), ("typhoon", True), ("villas", False)]
)
def test_each_format_closes_the_loop(tmp_path, name, one_process):
    samples, outputs = Packets(name, [False] * 2), Packets(name, [False])
    with opened(socket.SOCK_DGRAM) as simulator:
        keys = {"to": f"udp://127.0.0.1:{simulator.getsockname()[1]}", "elements": ["pole"]}
        with bridged_relay(tmp_path, one_process, format=name, scale=[1000, 1000], outputs=keys) as (link, address, _):
            await_output(simulator, outputs, (0,))
            for number in range(200):
                simulator.sendto(samples.pack(number, 0, [1.5 if 100 <= number < 120 else 0.8, 0.8]), address)
            await_output(simulator, outputs, (1,))
            assert of("trip", link.until(kind="status", samples=200))[0].sample == 112
            await_output(simulator, outputs, (1,))
            request({"command": "reset"}, link.relay.control)
            await_output(simulator, outputs, (0,))


@pytest.mark.parametrize("role", ["listen", "connect"])
@BOTH_WAYS
def test_tcp_reassembles_reconnects_and_answers_on_the_same_connection(tmp_path, role, one_process):
    samples, outputs = Packets("opal", [False] * 2), Packets("opal", [False])
    stream = b"".join(samples.pack(number, 0, [1500 if number >= 20 else 800, 800]) for number in range(40))
    with opened(socket.SOCK_STREAM) as server:
        server.listen()
        url = f"tcp://127.0.0.1:{server.getsockname()[1] if role == 'connect' else 0}"
        keys = {"listen": None, role: url, "format": "opal", "outputs": {"elements": ["pole"]}}
        with bridged_relay(tmp_path, one_process, **keys) as (link, address, _):
            for _ in range(2):
                with server.accept()[0] if role == "connect" else socket.create_connection(address) as simulator:
                    simulator.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    for at in range(0, len(stream), 37):
                        simulator.sendall(stream[at : at + 37])
                    assert link.until(kind="trip")[-1].sample == 32
                    await_output(simulator, outputs, (1,))


def test_loss_wrong_sizes_and_strangers_are_counted(tmp_path):
    packets = Packets("villas", [False] * 2)
    with bridged_relay(tmp_path, format="villas", peer="127.0.0.1") as (link, address, process):
        with opened(socket.SOCK_DGRAM) as simulator, socket.socket(type=socket.SOCK_DGRAM) as stranger:
            stranger.bind(("127.0.0.2", 0))
            stranger.sendto(packets.pack(0, 0, [9000, 0]), address)
            simulator.sendto(bytes(10), address)
            for number in (2**32 - 2, 2**32 - 1, 3, 2, 4):
                simulator.sendto(packets.pack(number, 0, [800, 800]), address)
        assert "lacks 3 samples" in link.until(alarm="gap")[-1].detail
        link.until(kind="status", samples=4)
        process.process.terminate()
        assert "10 bytes, where 2 channels take 24" in process.process.stderr.read()
        process.log.seek(0)
        counts = {"streams": 1, "samples": 4, "lost": 3, "late": 1, "malformed": 1, "strangers": 1, "outputs": 0}
        assert json.load(process.log) == counts


def test_one_process_raises_alarms_for_loss_wrong_sizes_and_strangers(tmp_path):
    packets = Packets("villas", [False] * 2)
    with bridged_relay(tmp_path, True, format="villas", peer="127.0.0.1") as (link, address, _):
        with opened(socket.SOCK_DGRAM) as simulator, socket.socket(type=socket.SOCK_DGRAM) as stranger:
            stranger.bind(("127.0.0.2", 0))
            stranger.sendto(packets.pack(0, 0, [9000, 0]), address)
            assert "from 127.0.0.2" in link.until(alarm="bridge", cause="strangers")[-1].detail
            simulator.sendto(bytes(10), address)
            assert "10 bytes, where 2 channels take 24" in link.until(alarm="bridge", cause="malformed")[-1].detail
            for number in (2**32 - 2, 2**32 - 1, 3, 2, 4):
                simulator.sendto(packets.pack(number, 0, [800, 800]), address)
        assert "lacks 3 samples before sample 5" in link.until(alarm="gap")[-1].detail
        status = link.until(kind="status", samples=4)[-1]
    counts = {"streams": 1, "samples": 4, "lost": 3, "late": 1, "malformed": 1, "strangers": 1, "outputs": 0}
    assert (status.bridge, status.decoded) == (counts, 1)


RECLOSER = """frequency_hz = 60
[elements.fault]
type = "equation"
operate = "FAULT"
[breakers.cb]
currents = ["IA", "IB", "IC"]
trip = "fault.operate"
"""
WITH_FAULT = {"channels": ["IA", "IB", "IC", "FAULT"], "outputs": {"signals": ["cb.trip_a"], "period_s": 10}}


@pytest.mark.parametrize(("calls", "streams"), [(1, 1), (50, 2)])
def test_a_stall_of_the_gateway_is_no_silence_of_the_simulator(calls, streams):
    """A second passes between two packets without numbers: in one stall, or in many calls that find nothing."""
    gateway, no_outputs = simulator_gateway(), np.zeros(0, bool)
    with ExitStack() as cleanup, opened(socket.SOCK_DGRAM) as simulator:
        gateway.open(cleanup)
        for _ in range(2):
            for _ in range(calls):
                gateway.state["now_ns"] -= 10**9 // calls
                exchange(gateway.state, no_outputs)
            simulator.sendto(bytes(8), ("127.0.0.1", int(gateway.address.rpartition(":")[2])))
            while not gateway.next_block():
                exchange(gateway.state, no_outputs)
    assert gateway.counts()["streams"] == streams


def test_a_pulse_within_a_streams_first_packets_is_sent(tmp_path):
    (settings := tmp_path / "s.toml").write_text(RECLOSER)
    packets, outputs = Packets("opal", [False] * 4), Packets("opal", [False])
    flag = f"--bridge={bridge_file(tmp_path, format='opal', **WITH_FAULT)}"
    with live(settings, tmp_path, flag) as link, opened(socket.SOCK_DGRAM) as simulator:
        stream = b"".join(packets.pack(k, 0, [0, 0, 0, 200 <= k < 240]) for k in range(600))
        simulator.sendto(stream, ("127.0.0.1", port_of(link.relay)))
        await_output(simulator, outputs, (1,))
        await_output(simulator, outputs, (0,))
        link.until(signal="cb.lockout", state=True)


@pytest.mark.parametrize(("listened_s", "is_kept"), [(0.1, True), (2.0, False)])
def test_a_lockout_outlasts_a_restart_if_the_simulator_was_still_sending(listened_s, is_kept):
    gateway, engine = simulator_gateway(**WITH_FAULT), Engine(Settings.from_table(tomllib.loads(RECLOSER)))
    engine.earlier_lockouts = {0: EarlierLockout(start_ns=1, sample=5000)}
    decode_with(gateway, round(listened_s * 1e9), bytes(16), take=False)
    Intake(engine, mock.Mock(), mock.Mock(), print, gateway)._admit()
    assert engine.signals()["cb.lockout"] == is_kept


def test_one_process_refuses_an_output_that_the_relay_lacks(tmp_path):
    (tmp_path / "pole.toml").write_text(POLE)
    path = bridge_file(tmp_path, outputs={"elements": ["quiet"]})
    done = run("run", tmp_path / "pole.toml", "--bridge", path, "--data", tmp_path)
    assert done.returncode == 2 and "list it in outputs.signals" in done.stderr


@pytest.mark.parametrize("scheme", ["udp", "tcp"])
def test_play_rehearses_a_simulator(tmp_path, scheme):
    with bridged_relay(tmp_path, listen=f"{scheme}://127.0.0.1:0", header=True) as (link, _, process):
        flags = ["--set", "recorder.rate_hz=4000", "--channels", "IDC_H,IDC_N", "--format", "gtnet", "--header"]
        assert json_lines("play", "converter", *flags, "--to", process.endpoints[0], by=run) == [{"samples": 1600}]
        assert 0.15 < link.until(kind="trip")[-1].time_s < 0.17


@pytest.mark.skipif("DPSIM_PYTHON" not in os.environ, reason="set DPSIM_PYTHON to a Python that has dpsim 1.4")
@pytest.mark.parametrize("name", ["gtnet", "opal", "typhoon", "villas"])
def test_a_real_villasnode_gets_its_trip(tmp_path, name):
    with opened(socket.SOCK_DGRAM) as probe:
        port = probe.getsockname()[1]
    outputs = {"to": f"udp://127.0.0.1:{port}", "elements": ["pole"]}
    with bridged_relay(tmp_path, format=name, channels=["H", "N", "COIL"], outputs=outputs) as (link, address, _):
        # As root, VILLASnode reserves huge pages.
        unprivileged = {"user": "nobody", "group": "nogroup", "extra_groups": []} if os.getuid() == 0 else {}
        script = Path(__file__).with_name("villas_peer.py").read_text("utf-8")
        command = [os.environ["DPSIM_PYTHON"], "-c", script, name, str(port), str(address[1])]
        done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, cwd="/", **unprivileged)
        assert "trip coil: 1.0" in done.stdout, done.stdout + done.stderr
        pickup, trip = link.until(kind="trip")
        assert (pickup.kind, trip.sample - pickup.sample) == ("pickup", 12)
