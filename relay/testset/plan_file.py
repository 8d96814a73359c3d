"""Reading and writing a plan as TOML. A refusal names the line."""

import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from relay.engine.settings import Settings
from relay.testset.plan import MAX_SHOT_SAMPLES, Plan, Test
from relay.testset.response import EVENT_SIGNALS
from streams import config
from streams.errors import InputError, nearest, warn
from streams.formats.overwriting import check_outputs
from streams.formats.storage import replacing
from streams.formats.text import read_text
from streams.plants.scenario import Scenario

MAX_BYTES = 16 << 20
_HEAD = """\
# A test plan for `relay test SETTINGS --plan FILE`. Edit it, or add tests of your own.
# Values are primary volts and amperes: a constant, or a phasor as [RMS, degrees].
# A tolerance is one number, or [below, above]. docs/testing.md explains the keys.
"""


def read(path: Path, settings: Settings) -> Plan:
    text = read_text(path, MAX_BYTES)
    table = config.parse(text, path)
    try:
        return checked(table, settings)
    except InputError as error:
        lines = text.splitlines()
        raise InputError(*(_with_line(path, lines, problem) for problem in error.args)) from error


def checked(table: config.Table, settings: Settings) -> Plan:
    """Raises InputError with all that is wrong. Each problem starts with its dotted key."""
    plan = config.validate(Plan, table, "")
    problems = list(_unknown("healthy", "channel", plan.healthy, settings.units))
    for number, test in enumerate(plan.tests):
        problems += [f"tests.{number}: {conflict}" for conflict in test.conflicts()]
        problems += [f"tests.{number}.{problem}" for problem in _misfits(test, plan, settings)]
    if problems:
        raise InputError(*problems[:30])
    return plan


def _misfits(test: Test, plan: Plan, settings: Settings) -> Iterator[str]:
    """What the test names that the settings do not have."""
    owners = [*settings.elements, *settings.breakers, *settings.scheme.equations]
    if test.element not in owners:
        yield f"element: there is no element {test.element!r}; {nearest(test.element, owners)}"
        return
    if test.untested:
        return
    signals = [*settings.scheme.numbers, *(f"{name}.{kind}" for name in settings.elements for kind in EVENT_SIGNALS)]
    for key, name in (("watch", test.signal), ("from_signal", test.from_signal)):
        if name and name not in signals:
            yield f"{key}: there is no signal {name!r}; {nearest(name, signals)}"
    yield from _unknown("channels", "channel", test.channels or {}, settings.units)
    for number, state in enumerate(test.states):
        yield from _unknown(f"states.{number}.values", "channel", state.values, settings.units)
        yield from _unknown(f"states.{number}.to", "channel", state.to, settings.units)
    if sum(state.duration_s for state in test.states) * plan.rate_hz > MAX_SHOT_SAMPLES:
        yield f"states: they hold more than {MAX_SHOT_SAMPLES:,} samples; shorten them, or lower rate_hz"
    if test.scenario:
        varied = {test.vary: test.span[0]} if test.vary and test.span else {}
        try:
            Scenario.from_table(config.override(test.scenario, varied), "scenario")
        except InputError as error:
            yield from (problem.replace("scenario: ", "scenario.", 1) for problem in error.args)


def _unknown(key: str, kind: str, names: Iterable[str], known: Iterable[str]) -> Iterator[str]:
    for name in names:
        if name not in known:
            yield f"{key}.{name}: the settings have no {kind} {name!r}; {nearest(name, known)}"


def _with_line(path: Path, lines: list[str], problem: str) -> str:
    """Follow the problem's dotted key through the text, as far as its parts can be found."""
    key, _, cause = problem.partition(": ")
    parts, line, end = key.split("."), 0, len(lines)
    headers = [number for number, text in enumerate(lines) if re.match(r"\s*\[\[\s*tests\s*]]", text)]
    if len(parts) > 1 and parts[0] == "tests" and parts[1].isdecimal() and int(parts[1]) < len(headers):
        line, end = [*headers, end][int(parts[1]) :][:2]
        parts = parts[2:]
    names = [part for part in parts if not part.isdecimal()]
    for name in names:
        named = re.compile(rf"""(?<![\w-]){re.escape(name)}["']?\s*[=\].]""")
        line = next((number for number in range(line, end) if named.search(lines[number])), line)
    return ": ".join(filter(None, [f"{path}, line {line + 1}", ".".join(names), cause]))


def write(plan: Plan, path: Path) -> None:
    """A file that would be lost, such as an edited plan, is kept with `.old` after its name."""
    text, kept = as_text(plan).encode(), Path(f"{path}.old")
    if path.is_file() and path.read_bytes() != text:
        check_outputs(path, kept)
        warn(f"{path} was different, and is kept as {path.replace(kept)}")
    with replacing(path) as file:
        file.write(text)


def as_text(plan: Plan) -> str:
    """A line for each key and for each state, where a TOML library would give each number a line of its own."""
    table: config.Table = {"version": plan.version} | plan.model_dump(exclude_unset=True, exclude_none=True)
    healthy, tests = table.pop("healthy", {}), table.pop("tests")
    blocks = [_HEAD + _lines(table), "[healthy]\n" + _lines(healthy), *("[[tests]]\n" + _lines(test) for test in tests)]
    return "\n".join(blocks)


def _lines(table: config.Table) -> str:
    text = ""
    for key, value in table.items():
        if key == "states":
            text += "states = [\n" + "".join(f"    {_inline(state)},\n" for state in value) + "]\n"
        elif key == "scenario":
            text += "".join(f"scenario.{name} = {_inline(keys)}\n" for name, keys in value.items())
        else:
            text += f"{_key(key)} = {_inline(value)}\n"
    return text


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_inline(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _inline(name)
