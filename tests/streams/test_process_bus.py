"""IEC 61850: our reader on open61850's frames, our frames under tshark, and the loop over a veth pair."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from open61850 import sv

from relay.benchmark.processes import RELAY
from streams import InputError, InputWarning, config, read
from streams.formats import pcap
from streams.gateways.iec61850 import frames, sampled, scl
from streams.gateways.iec61850.ethernet import Interface
from streams.gateways.iec61850.frames import field
from streams.gateways.iec61850.gateway import ProcessBusGateway
from streams.gateways.iec61850.settings import Outputs, ProcessBusSettings
from tests.support import PATIENCE_S, call, json_lines, simulate
from tests.trials import process_bus, veth
from tests.trials.decoders import complaints, decode_with, encode_with

SECOND_NS = 10**9
SCL = """<SCL xmlns="http://www.iec.ch/61850/2003/SCL"><IED name="MU"><AccessPoint><Server><LDevice inst="LD"><LN0>
<DataSet name="D"><FCDA ldInst="LD" lnClass="TCTR" lnInst="1" doName="AmpSv" daName="instMag.i"/>
<FCDA ldInst="LD" lnClass="TCTR" lnInst="1" doName="AmpSv" daName="q"/><FCDA ldInst="LD" lnClass="TVTR" lnInst="1"
doName="Vol"/></DataSet> <SampledValueControl name="C" datSet="D" smvID="MU1" confRev="1" smpRate="80"/></LN0>
<LN lnClass="TCTR" inst="1"><DOI name="AmpSv"><SDI name="sVC"><DAI
name="scaleFactor"><Val>0.5</Val></DAI></SDI></DOI></LN> </LDevice></Server></AccessPoint></IED></SCL>"""


def frame(first, asdus=1, rate=4000, sv_id="MU1", synch=2, quality=0, width=8, vlan=None, simulated=False):
    """Channel k of sample n holds n + k counts."""
    made = [
        sv.SvAsdu(
            sv_id, n % rate, 1, synch, sv.encode_int32_samples([(n + k, quality * (k == 1)) for k in range(width)])
        )
        for n in range(first, first + asdus)
    ]
    raw = sv.encode_sv_frame(
        sv.SvPDU(made), dst_mac="01:0c:cd:04:00:01", src_mac="02:00:00:00:00:01", app_id=0x4000, vlan_id=vlan
    )
    return raw[:18] + b"\x80" + raw[19:] if simulated else raw


def decoded(timed):
    buffer = np.frombuffer(bytearray(b"".join(raw for _, raw in timed) or b"\0"), np.uint8)
    ends = np.cumsum([len(raw) for _, raw in timed])
    return buffer, frames.decode(
        buffer,
        np.array(
            [(end - len(raw), len(raw), ns) for end, (ns, raw) in zip(ends, timed, strict=True)], frames.FramePlace
        ),
    )


def capture(path, timed):
    pcap.write(path, ((np.array([ns]), np.frombuffer(raw, np.uint8)[None]) for ns, raw in timed))
    return path


def merged(timed, folder=Path(), **keys):
    """The blocks, and the complaints, for frames that come one at a time."""
    gateway = gateway_of(folder, **keys)
    blocks = [block for each in timed for block in decode_with(gateway, *each)]
    return blocks, complaints(gateway)


def gateway_of(folder=Path(), **keys):
    table = {"format": "iec61850", "listen": "eth://x", "rate_hz": 4000} | keys
    return ProcessBusGateway(config.validate(ProcessBusSettings, table, ""), folder)


def steady(numbers, rate=4000, **keys):
    return [(n * SECOND_NS // rate, frame(n, rate=rate, **keys)) for n in numbers]


def trips(states):
    """The GOOSE of a relay whose outputs have these values at these milliseconds."""
    outputs = Outputs(elements=[f"e{k}" for k in range(len(states[0][1]))])
    gateway = gateway_of(outputs=outputs.model_dump())
    gateway.set_up_publisher(outputs, bytes(6))
    made = ((ms, encode_with(gateway, ms * 10**6, values)) for ms, values in states)
    return [(ms * 10**6, raw) for ms, raw in made if raw]


def goose_frame(state, value, *more, live_ms=4096, simulated=False):
    """A message of publisher P, with one boolean and any `more` members."""
    counters = field(0x81, live_ms.to_bytes(4)), field(0x85, bytes([state])), field(0x86, b"\0")
    data = field(0xAB, b"" if value is None else field(0x83, bytes([value])), *more)
    pdu = field(0x61, field(0x80, b"P"), *counters, field(0x87, bytes([simulated])), data)
    return frames.frame("01-0C-CD-01-00-00", bytes(6), (4, 0), frames.GOOSE_TYPE, 1, pdu, simulated)


def tshark(path, *fields):
    command = [shutil.which("tshark") or pytest.skip("tshark is not installed"), "-r", path, "-T", "fields"]
    command += ["-o", "sv.decode_data_as_phsmeas:TRUE", *(f"-e{each}" for each in (*fields, "_ws.expert"))]
    return [line.split("\t") for line in subprocess.check_output(command, text=True).splitlines()]


@pytest.mark.parametrize(("rate", "asdus"), [(4000, 1), (4800, 2), (5760, 1), (12800, 8), (14400, 6), (15360, 8)])
def test_a_capture_gives_its_rate_and_samples_across_the_wrap(tmp_path, rate, asdus):
    numbers = range(rate - 120, rate + 120, asdus)
    record = read(capture(tmp_path / "c.pcap", steady(numbers, rate, asdus=asdus, vlan=5)))
    assert (record.rate_hz, record.channels, record.start_ns) == (rate, sampled.CHANNELS, round((1 - 120 / rate) * 1e9))
    assert np.allclose(record["VA"], (np.arange(rate - 120, rate + 120) + 4) * 0.01)


def test_loss_duplicates_and_quality_in_a_capture(tmp_path):
    def hsr(raw):
        return raw[:12] + b"\x89\x2f\0\0\0\0" + raw[12:]

    timed = steady([n for n in range(200) if n not in (7, 8)])
    timed += [(ns + 900_000, hsr(raw) + b"\0\0\xb0\0\x88\xfb") for ns, raw in timed]
    timed += [(200 * 250_000, frame(200, quality=2)), (201 * 250_000, frame(201, quality=3)), (5, frame(0)[:60])]
    with pytest.warns(InputWarning, match="1 frames are cut"):
        record = read(capture(tmp_path / "c.pcap", sorted(timed)))
    assert np.flatnonzero(np.isnan(record["IB"])).tolist() == [7, 8, 200] and record.samples == 202


def test_several_streams_are_listed_and_goose_becomes_status(tmp_path):
    timed = steady(range(400)) + steady(range(400), sv_id="MU2") + trips([(0, [False, False]), (50, [False, True])])
    path = capture(tmp_path / "c.pcap", sorted(timed))
    said = call("info", path).stderr
    assert "'MU1', 'MU2'" in said or "'MU2', 'MU1'" in said
    assert np.argmax(read(path, stream="MU2")["RELAYPROT/LLN0$GO$Trips 2"] == 1) == 200
    with pytest.raises(InputError, match="no Sampled Values, and 2 GOOSE frames"):
        read(capture(tmp_path / "g.pcap", timed[-2:]))
    with pytest.raises(InputError, match="give --rate"):
        read(capture(tmp_path / "one.pcap", timed[:1]))


@pytest.mark.parametrize("rate", [4800, 14400, 96000])
def test_tshark_reads_what_we_play_and_so_do_we(tmp_path, rate):
    json_lines("play", "ac-line", f"--set=recorder.rate_hz={rate}", "--format=iec61850", "--to", tmp_path / "p.pcap")
    record, rows = (
        simulate("ac-line", recorder__rate_hz=rate),
        tshark(tmp_path / "p.pcap", "sv.smpCnt", "sv.meas_value"),
    )
    assert [int(n) for row in rows for n in row[0].split(",")] == list(range(record.samples))
    values = np.array(",".join(row[1] for row in rows).split(","), float).reshape(-1, 8)
    assert np.allclose(values[:, 0] / 1e3, record["IA"], atol=1e-3) and not any(row[2] for row in rows)
    subprocess.run(["tshark", "-r", tmp_path / "p.pcap", "-F", "pcapng", "-w", tmp_path / "p.pcapng"], check=True)
    again = read(tmp_path / "p.pcapng")
    assert again.rate_hz == rate and np.allclose(again["VB"], record["VB"], atol=0.02)


def test_goose_counts_and_repeats_as_the_standard_has_it(tmp_path):
    timed = trips([(ms, [ms >= 3000, False]) for ms in range(3100)])
    rows = tshark(
        capture(tmp_path / "g.pcap", timed), "goose.stNum", "goose.sqNum", "goose.timeAllowedtoLive", "goose.boolean"
    )
    assert [ns // 10**6 for ns, _ in timed][-7:] == [1020, 2020, 3000, 3004, 3012, 3028, 3060]
    assert [row[:2] for row in rows[-6:-3]] == [["1", "9"], ["2", "0"], ["2", "1"]] and not any(row[4] for row in rows)
    assert rows[-6][2] == "2000" and rows[-1][3] in ("1,0", "True,False")


@pytest.mark.parametrize("count", [1, 40, 256])
def test_goose_of_any_length_is_read_by_tshark(tmp_path, count):
    timed = trips([(ms, [(k + ms) % 3 == 0 for k in range(count)]) for ms in range(0, 400, 2)])
    rows = tshark(capture(tmp_path / "g.pcap", timed), "goose.stNum", "goose.numDatSetEntries", "goose.boolean")
    states, entries, values, warning = rows[-1]
    assert (int(states), int(entries), warning) == (len(timed), count, "") and len(timed) > 128
    last_ms = timed[-1][0] // 10**6
    assert [each in ("1", "True") for each in values.split(",")] == [(k + last_ms) % 3 == 0 for k in range(count)]


def test_units_on_one_clock_are_joined_and_a_silent_one_is_missing():
    second = [(ns + 2_000_000, raw) for ns, raw in steady(range(3990, 4100), sv_id="MU2")]
    timed = sorted(steady(range(3990, 4200)) + second + steady(range(3990, 4010), sv_id="FAR"))
    blocks, said = merged(timed, sv_id="MU1", units=[{"sv_id": "MU2"}, {"sv_id": "FAR", "terminal": "remote"}])
    local = np.vstack([block.data for block in blocks if block.terminal == "local"])
    assert np.array_equal(local[:110, 0], local[:110, 8]) and np.isnan(local[110:, 8]).all() and len(local) == 170
    assert len({block.start_ns for block in blocks}) == 1 and not said
    assert [(block.index, block.channels[-1]) for block in blocks if block.terminal == "remote"][-1] == (4009, "VN")


def test_a_unit_without_the_common_clock_is_not_compared():
    blocks, said = merged(
        sorted(steady(range(9)) + steady(range(9), sv_id="MU2", synch=0)), sv_id="MU1", units=[{"sv_id": "MU2"}]
    )
    assert np.isnan(blocks[-1].data[0, 8:]).all() and "shares no clock" in said[0]


@pytest.mark.parametrize(("simulation", "followed"), [(False, [0, 1, 2, 3, 4, 5]), (True, [0, 1, 3, 4])])
def test_the_simulation_bit(simulation, followed):
    timed = steady([0, 1]) + steady([3, 4], simulated=True) + steady([2, 3, 4, 5])
    assert [block.index for block in merged(timed, simulation=simulation)[0]] == followed


def test_lost_seconds_are_a_gap_and_a_restart_is_a_new_stream():
    blocks, _ = merged([*steady([10, 8011]), (4 * SECOND_NS, frame(2000))])
    assert [block.index for block in blocks] == [10, 8011, 2000] and len({block.start_ns for block in blocks}) == 2


@pytest.mark.parametrize(("synch", "start_ns"), [(2, 7 * SECOND_NS), (1, 7_003_000_000)])
def test_a_live_count_on_the_global_clock_starts_with_the_second(synch, start_ns):
    (block,), _ = merged([(7_103_000_000, frame(400, synch=synch))])
    assert (block.start_ns, block.index) == (start_ns, 400)


def test_a_goose_input_is_a_status_channel_until_it_expires():
    inputs = [{"name": "52a", "go_cb_ref": "RELAYPROT/LLN0$GO$Trips", "position": 2}]
    blocks, _ = merged(sorted(steady(range(0, 600, 100)) + trips([(10, [False, True])])), inputs=inputs)
    assert np.array_equal([block.data[0, -1] for block in blocks], [np.nan, 1, 1, 1, 1, np.nan], equal_nan=True)


def test_scl_gives_the_rate_channels_and_scales(tmp_path):
    (tmp_path / "bay.scd").write_text(SCL)
    (block,), _ = merged(steady([6], width=2), tmp_path, rate_hz=None, scl="bay.scd", frequency_hz=50)
    assert (block.rate_hz, block.channels) == (4000, ("LD/TCTR1", "LD/TVTR1")) and np.allclose(block.data, [3, 0.07])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SCL.replace('"80"/>', '"80"><Protocol>R-SV</Protocol></SampledValueControl>'), "all routable"),
        ('<!DOCTYPE a [<!ENTITY e "x">]>' + SCL, "not usable SCL"),
        (SCL[:200], "not usable SCL"),
    ],
)
def test_scl_that_cannot_be_used_is_refused_with_the_reason(tmp_path, text, cause):
    (tmp_path / "bay.scd").write_text(text)
    with pytest.raises(InputError, match=cause):
        scl.read(tmp_path / "bay.scd")


def test_another_tool_reads_the_icd(tmp_path):
    from open61850 import scl as theirs

    (tmp_path / "bus.toml").write_text(call("example", "process-bus").stdout)
    json_lines("bridge", tmp_path / "bus.toml", "--icd", tmp_path / "relay.icd")
    assert "RELAYPROT" in repr(theirs.load_ieds(tmp_path / "relay.icd")) and "Trips" in repr(
        theirs.load_ieds(tmp_path / "relay.icd")
    )


@pytest.fixture
def wired():
    try:
        with veth.pair():
            yield
    except veth.Unavailable as reason:
        pytest.skip(str(reason))


@pytest.mark.parametrize("one_process", [False, True])
def test_the_loop_closes_over_veth(wired, tmp_path, one_process):
    """The second circuit's currents come in the same stream, as further channels."""
    names = [f"{each}{phase}{suffix}" for each, suffix in (("I", ""), ("I", "_P"), ("V", "")) for phase in "ABC"]
    keys = {"rate_hz": 4800, "channels": names, "outputs": {"elements": ["line"]}}
    with process_bus.bridged(tmp_path, "ac-line", one_process, **keys) as (live, _):
        command = [*RELAY, "play", "ac-line", "--format=iec61850", "--to=eth://unit", "--json", "--loop"]
        with subprocess.Popen([*command, "--channels", ",".join(names)], stdout=subprocess.PIPE) as player:
            tripped = next(each for each in map(json.loads, player.stdout) if each["values"] == [True])
            player.terminate()
        trip = next(each for each in process_bus.ask(live, "events")["events"] if each["kind"] == "trip")
    assert 0.1 < trip["time_s"] < 0.11 and tripped["go_cb_ref"] == "RELAYPROT/LLN0$GO$Trips"


def test_the_test_set_injects_a_device_and_hears_its_goose(wired, tmp_path):
    keys = 'type = "overcurrent"\ncurrents = ["IA", "IB", "IC"]\npickup_a = 500\ndelay_s = 0.1\n'
    (settings := tmp_path / "feeder.toml").write_text(f"frequency_hz = 60\n[elements.e]\n{keys}")
    # On a busy machine the answers come late.
    device = 'interface = "eth://unit"\nlead_s = 0.5\nlatency_s = 1\n[outputs]\n'
    (tmp_path / "device.toml").write_text(device + '"e.operate" = { go_cb_ref = "RELAYPROT/LLN0$GO$Trips" }')
    command = [*RELAY, "test", settings, "--device", tmp_path / "device.toml", "--json", "--only"]

    def results(only):
        return [json.loads(line) for line in subprocess.run([*command, only], capture_output=True).stdout.splitlines()]

    with process_bus.bridged(tmp_path, settings, rate_hz=4800, outputs={"signals": ["e.operate"], "max_time_ms": 50}):
        (timed,), (unsent,) = results("operate time"), results("dropout")
    assert timed["passed"] and timed["measured"] > 0.1
    assert (unsent["passed"], unsent["reason"]) == (None, "the device's outputs do not include 'e.pickup'")
    (silent,) = results("operate time")
    assert silent["passed"] is False and "does not answer" in silent["reason"]


def test_a_flood_and_a_gap_do_not_leave_the_loop_or_stop_protection(wired, tmp_path):
    """A fault must trip through its GOOSE permission, among foreign and damaged frames, and after two gaps."""
    keys = (
        'type = "dc-overcurrent"\ndc_currents = ["IA"]\nrated_a = 1\npickup_pu = 3.5\ndelay_s = 0\nenabled_by = "RX"\n'
    )
    (settings := tmp_path / "s.toml").write_text(f"frequency_hz = 50\n[elements.e]\n{keys}")
    # With so long a wrap, no stall of a busy machine can seem to be a lost second.
    bus = {"rate_hz": 4000, "counter_wrap": 60_000, "sv_id": "MU1", "outputs": {"elements": ["e"], "ied": "OURS"}}
    bus["inputs"] = [{"name": "RX", "go_cb_ref": "P"}]
    rng = np.random.default_rng(1)
    with (
        process_bus.bridged(tmp_path, settings, True, **bus) as (live, _),
        Interface("eth://unit", frames.GOOSE_TYPE) as wire,
    ):
        wire.socket.settimeout(PATIENCE_S)
        sent = [goose_frame(1, True, live_ms=2**30)]
        for number in [*range(1000), *range(1010, 2000), *range(2300, 4000)]:
            whole = frame(number)
            sent += [whole, whole[: rng.integers(14, len(whole))], whole[:12] + b"\x08\x00" + rng.bytes(60)]
        for each in sent:
            wire.socket.send(each)
        while not wire.socket.recv(2000).endswith(b"\x83\x01\x01"):
            pass
        while (status := process_bus.ask(live, "status"))["bridge"]["samples"] < 3690:
            pass
        events = process_bus.ask(live, "events")["events"]
    assert (status["bridge"]["lost"], status["bridge"]["foreign"] >= 3690, status["decoded"]) == (
        310,
        True,
        status["bridge"]["streams"],
    )
    assert [each["sample"] for each in events if each["kind"] == "trip"] == [3501]
    gap = next(each for each in events if each.get("alarm") == "gap")
    assert gap["detail"] == "the local stream lacks 10 samples before sample 1010"


def test_without_the_capability_the_remedy_is_named(wired):
    command = [shutil.which("setpriv") or pytest.skip("setpriv is not installed"), "--bounding-set=-net_raw"]
    command += [*RELAY, "play", "ac-line", "--format=iec61850", "--to=eth://unit"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2 and "needs CAP_NET_RAW" in done.stderr


def test_a_bridge_warns_of_a_rate_that_is_not_the_stated_one(wired, tmp_path):
    with process_bus.bridged(tmp_path, "grid", rate_hz=4800) as (_, bridge):
        slow = ["--speed=0.5", "--set=fault.type=none", "--set=recorder.duration_s=4", "--loop"]
        with subprocess.Popen([*RELAY, "play", "ac-line", "--format=iec61850", "--to=eth://unit", *slow]) as player:
            warning = next(line for line in bridge.process.stderr if "a second" in line)
            player.terminate()
    assert "but rate_hz is 4800" in warning
