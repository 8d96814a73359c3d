"""Signals and logic equations."""

import re
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import relay
from relay import Relay
from relay.elements.registry import ELEMENTS
from relay.files import sources
from streams import InputError, Record
from tests.support import block_of, element, of, one, record_of, replay, simulate, three_phase

RATE_HZ = 1000
IDLE = {"idle": {"type": "equation", "operate": "False"}}


def changes(events, name):
    return [(event.sample, event.state) for event in of("signal", events) if event.signal == name]


def pulses(length, *spans):
    values = np.zeros(length)
    for start, stop in spans:
        values[start:stop] = 1
    return values


def in_blocks(table, record, cuts):
    device = Relay(table)
    edges = sorted({0, *cuts, record.samples})
    return [event for start, stop in pairwise(edges) for event in device.feed(block_of(record, start, stop))]


TERMS = st.recursive(
    st.sampled_from(["A", "B", "True", "False"]),
    lambda term: st.one_of(
        st.tuples(st.sampled_from(["and", "or", "latch"]), term, term),
        st.tuples(st.sampled_from(["not", "rise", "fall"]), term),
        st.tuples(st.just("timer"), term, st.integers(0, 9), st.integers(0, 9)),
    ),
    max_leaves=8,
)


def text_of(term):
    match term:
        case ("and" | "or" as operator, left, right):
            return f"({text_of(left)} {operator} {text_of(right)})"
        case ("not", inner):
            return f"(not {text_of(inner)})"
        case ("timer", inner, pickup, dropout):
            return f"timer({text_of(inner)}, {pickup / RATE_HZ}, {dropout / RATE_HZ})"
        case (function, *inner) if not isinstance(term, str):
            return f"{function}({', '.join(map(text_of, inner))})"
    return term


def naive(term, channels):
    """The term at every sample, by the definitions in the manual."""
    if isinstance(term, str):
        return channels.get(term, np.full(len(channels["A"]), term == "True"))
    first = naive(term[1], channels)
    before = np.concatenate([[False], first[:-1]])
    if term[0] in ("not", "rise", "fall"):
        return {"not": ~first, "rise": first & ~before, "fall": before & ~first}[term[0]]
    state, states = False, []
    second = naive(term[2], channels) if term[0] != "timer" else first
    for n in range(len(first)):
        if term[0] == "timer":
            delay = term[2] if first[n] else term[3]
            state = first[n] if n >= delay and (first[n - delay : n + 1] == first[n]).all() else state
        elif term[0] == "latch":
            state = (state or first[n]) and not second[n]
        else:
            state = first[n] and second[n] if term[0] == "and" else first[n] or second[n]
        states.append(state)
    return np.array(states)


@settings(max_examples=300)
@given(TERMS, st.integers(0, 10**6))
def test_an_equation_equals_its_naive_twin_at_every_sample_for_any_cutting(term, seed):
    rng = np.random.default_rng(seed)
    channels = {name: np.cumsum(rng.random(120) < 0.15) % 2 == rng.integers(2) for name in "AB"}
    record, table = record_of(RATE_HZ, **channels), {"elements": IDLE, "logic": {"x": text_of(term)}}
    expected = naive(term, channels)
    edges = [(int(n), bool(expected[n])) for n in np.flatnonzero(np.diff(expected, prepend=False))]
    assert changes(in_blocks(table, record, rng.integers(0, 120, 15).tolist()), "x") == edges
    assert Relay(table).trace(record).signals["x"].tolist() == expected.tolist()


def test_precedence_order_and_names_that_python_would_refuse():
    table = {
        "elements": {"87-G": {"type": "equation", "operate": "later"}},
        "logic": {"first": "87-G.operate and signal('87-G.pickup')", "later": "not 52A or channel('b 1') and False"},
    }
    events = replay(table, record_of(RATE_HZ, **{"52A": pulses(30, (0, 10), (20, 30)), "b 1": np.ones(30)}))
    assert changes(events, "first") == changes(events, "later") == [(10, True), (20, False)]
    assert [(event.kind, event.sample) for event in events if event.element] == [
        ("pickup", 10),
        ("trip", 10),
        ("dropout", 20),
    ]


def test_signals_that_change_together_give_no_glitch():
    same = pulses(30, (10, 20))
    assert replay({"elements": IDLE, "logic": {"x": "rise(A and not B)"}}, record_of(RATE_HZ, A=same, B=same)) == []


def test_a_missing_status_holds_and_is_reported():
    values = pulses(40, (10, 30))
    values[15:20] = np.nan
    events = replay({"elements": IDLE, "logic": {"x": "RX"}}, record_of(RATE_HZ, RX=values))
    assert changes(events, "x") == [(10, True), (30, False)]
    assert (one("alarm", events).alarm, one("alarm", events).sample) == ("bad-sample", 15)


def test_a_new_stream_starts_false_and_says_so():
    device = Relay({"elements": IDLE, "logic": {"x": "latch(RX, False)"}})
    assert changes(device.feed(block_of(record_of(RATE_HZ, RX=pulses(9, (2, 3))))), "x") == [(2, True)]
    assert changes(device.feed(block_of(record_of(RATE_HZ, RX=np.zeros(9)), start_ns=5)), "x") == [(8, False)]


@pytest.mark.parametrize(
    ("equation", "problem"),
    [
        ("line.trip", "did you mean 'line.operate'?"),
        ("line.z2.pikup", "no signal 'line.z2.pikup'; did you mean 'line.z2.pickup'"),
        ("y", "in a circle: x → y → x"),
        ("A == B", "expected 'and' or 'or', but found '='"),
        ("A and 1", "but found '1'"),
        ("__import__('os')", "there is no function '__import__'"),
        ("A if B else C", "but found 'if'"),
        ("timer(A, -1, 0)", "a delay from 0"),
        ("timer(A, 0.1)", "as in timer(condition, pickup seconds, dropout seconds)"),
        ("channel(A)", "a name in quotes"),
        ("", "found the end of the equation"),
        ("(" * 40 + "A" + ")" * 40, "nested more than 32 deep"),
        ("A or " * 1000 + "A", "the limit is 4,000"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_equation_is_refused_with_its_cause(equation, problem):
    with pytest.raises(InputError, match=re.escape(problem)):
        Relay(sources.settings("grid").table | {"logic": {"x": equation, "y": "x"}})


def test_a_name_that_the_stream_lacks_is_refused_with_the_nearest_equation():
    with pytest.raises(InputError, match=r"logic\.x: there is no channel or signal 'sendd'; did you mean 'send'"):
        replay({"elements": IDLE, "logic": {"send": "RX", "x": "sendd"}}, record_of(RATE_HZ, RX=np.zeros(9)))


@pytest.mark.parametrize("timing", [{"delay_s": 0.1}, {"curve": "iec-very", "tms": 0.1 * 2 / 13.5}])
def test_a_disabled_element_measures_but_its_timer_starts_when_it_is_enabled(timing):
    times = np.arange(4800) / 4800
    record = record_of(4800, **three_phase("I", times, 3000), EN=pulses(4800, (1000, 1200), (2400, 4800)))
    keys = {"type": "overcurrent", "currents": ["IA", "IB", "IC"], "rated_a": 1000, "pickup_pu": 1, "enabled_by": "EN"}
    trace = Relay({"frequency_hz": 60, "elements": {"e": keys | timing}}).trace(record)
    assert one("trip", trace.events).sample == pytest.approx(2401 + 480, abs=1)
    assert trace.values["e"]["level_pu"][2000] == pytest.approx(3, rel=1e-3) and not trace.signals["e.pickup"][2000]


def test_elements_that_disable_one_another_decide_alike_for_any_cutting():
    times = np.arange(30_000) / 1e5
    record = record_of(1e5, **three_phase("I", times, np.where(times < 0.05, 100, 3000)))
    keys = {"type": "overcurrent", "currents": ["IA", "IB", "IC"], "rated_a": 1000}
    elements = {
        "slow": keys | {"pickup_pu": 1, "delay_s": 0.05, "enabled_by": "not quick.operate"},
        "quick": keys | {"pickup_pu": 2, "delay_s": 0.02, "enabled_by": "not slow.operate"},
    }
    table = {"frequency_hz": 60, "elements": elements}
    events = in_blocks(table, record, [])
    assert one("trip", events).element == "quick" and events == in_blocks(table, record, range(0, 30_000, 7))


@pytest.mark.parametrize("name", ["grid", "generator", "mmc-link", "converter"])
def test_operate_rises_at_the_trip(name):
    trace = Relay.from_file(name).trace(name)
    assert of("trip", trace.events) and all(each.signal.startswith("cb.") for each in of("signal", trace.events))
    for trip in of("trip", trace.events):
        operate = trace.signals[f"{trip.element}.operate"]
        assert operate.argmax() == trip.sample and operate[trip.sample : trip.sample + 20].all()


def test_the_distance_elements_signals_follow_a_fault_and_its_clearing():
    trace = Relay.from_file("grid").trace("grid")

    def true_at(time_s):
        return {name[5:] for name, states in trace.signals.items() if states[round(time_s * 4800)]}

    assert true_at(0.09) == {"steady"} and true_at(0.105) >= {"first_cycle"} and true_at(0.79) == {"recovery"}
    faulted = {"pickup", "operate", "z1.pickup", "z1.operate", "z2.pickup", "forward", "phase_a", "incremental"}
    assert true_at(0.14) == faulted | {"disturbance", "fault"}
    assert "open_a" in true_at(0.25) and "operate" not in true_at(0.25) and len(trace.changes["line.operate"]) == 2


@pytest.mark.parametrize(("place", "trips"), [("line", True), ("next-line", False), ("local-bus", False)])
def test_the_permissive_scheme_trips_for_the_far_end_of_the_line_alone(place, trips):
    km = 145 if place == "line" else 5
    record = simulate(
        "grid", fault__place=place, fault__distance_km=km, fault__local_opens_s=0.1, fault__remote_opens_s=0.1
    )
    far = Record.from_array(
        record.pick([f"{kind}{phase}_R" for kind in "VI" for phase in "ABC"]).data,
        ["VA", "VB", "VC", "IA", "IB", "IC"],
        4800,
    )

    def trace(end, received):
        with_channel = Record.from_array(np.column_stack([end.data, received]), [*end.channels, "RX"], 4800)
        return Relay.from_file("pott").trace(with_channel)

    events = trace(record, trace(far, np.zeros(far.samples)).signals["send"]).events
    assert [(event.element, event.time_s < 0.135) for event in of("trip", events)] == (
        [("pott", True)] if trips else []
    )


def test_a_plugin_declares_a_signal_and_reads_both_ends_from_separate_records(monkeypatch):
    monkeypatch.setattr(ELEMENTS, "own", {})

    @relay.logic(near=relay.INPUT, far=relay.INPUT, differs=bool)
    def step(s, sample):
        s.differs = abs(relay.read(sample, s.near) - relay.read(sample, s.far)) > 1
        return relay.outputs(False)

    @relay.register("compare")
    class Compare(relay.Element):
        level: relay.Channel
        remote_level: relay.Channel
        paired: bool = True
        SIGNALS = {"differs": "The ends differ."}  # noqa: RUF012
        decimated = False

        def build(self, wiring):
            s = wiring.add(step, paired=self.paired)
            if self.paired:
                wiring.connect_pair(s.near, self.level)
                wiring.connect_pair(s.far, self.remote_level, remote=True)
            else:
                wiring.connect(s.far, self.remote_level)

    keys = {"type": "compare", "level": "X", "remote_level": "X_R"}
    ends = record_of(RATE_HZ, X=np.zeros(50)), record_of(RATE_HZ, X_R=5 * pulses(50, (20, 30)))
    events = replay({"elements": {"e": keys}, "logic": {"x": "e.differs"}}, *ends)
    assert changes(events, "x") == [(20, True), (30, False)]
    with pytest.raises(InputError, match="'X_R' is the far end's channel, so its logic needs paired=True"):
        replay({"elements": {"e": keys | {"paired": False}}}, *ends)


def test_an_element_that_has_operated_times_afresh_when_it_is_enabled_again():
    times = np.arange(4800) / 4800
    enable = (times < 0.4) | (times >= 0.5)
    record = record_of(4800, **three_phase("I", times, 2000), EN=enable)
    settings = element("overcurrent", delay_s=0.2, enabled_by="EN") | {"logic": {"out": "e.operate"}}
    rises = [event.time_s for event in of("signal", replay(settings, record)) if event.state]
    assert rises == [pytest.approx(0.219, abs=0.001), pytest.approx(0.7, abs=0.001)]


def test_timers_break_a_circle_and_each_adds_one_sample():
    logic = {"a": "K or timer(b, 0.005, 0) and not timer(b, 0.02, 0)", "b": "timer(a, 0.005, 0.01)"}
    keyed = np.zeros(2000)
    keyed[200:260] = 1
    settings = {"frequency_hz": 50, "logic": logic, "elements": {"e": {"type": "equation", "operate": "b"}}}
    changes = Relay(settings).trace(record_of(4000, K=keyed)).changes
    b_rises = 200 + 20 + 1
    a_falls = b_rises + 80 + 1
    assert (list(changes["a"]), list(changes["b"])) == ([200, a_falls], [b_rises, a_falls + 40 + 1])
