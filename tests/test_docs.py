"""The docs' examples run, their links lead somewhere, and the reference is up to date."""

import os
import pkgutil
import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from typer.testing import CliRunner

from relay import Relay
from relay.cli import app
from relay.testset.device import DeviceSettings
from relay.testset.plan import Plan
from streams import config, endpoints
from streams.gateways.iec61850.settings import ProcessBusSettings
from streams.gateways.settings import BridgeSettings
from streams.plants.scenario import Scenario
from tests.support import PATIENCE_S, live, one

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
LIVE_PAGES = ("protocol.md", "streaming.md")
"""Their programs need a running relay."""
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(f"(?s)```{language}\n(.*?)```", page.read_text("utf-8"))


def shows(shown, printed):
    """Whether the text is in the output, in order. Spaces don't count, and three dots stand for anything."""
    pieces = (" ".join(piece.split()) for line in shown.splitlines() for piece in line.split("..."))
    return re.search(".*?".join(map(re.escape, pieces)), " ".join(printed.split())) is not None


def test_an_output_that_differs_is_noticed():
    assert shows("a ...\nc  1", "a b\n c 1") and not shows("a ...\nc 2", "a b\n c 1") and not shows("c\na", "a c")


@each_page
def test_the_examples_work(page, tmp_path):
    """A text block that directly follows a command is its output. A block that starts with a file's name is saved."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    examples = re.findall(r"(?s)```(sh|python|toml)\n(.*?)```(?:\n```text\n(.*?)```)?", page.read_text("utf-8"))
    for language, code, shown in examples if page.name not in LIVE_PAGES else ():
        if name := re.match(r"# (\w+\.(py|toml))\n", code):
            (tmp_path / name[1]).write_text(code, "utf-8")
        elif language != "toml":
            (tmp_path / "example.py").write_text(code, "utf-8")
            command = ["sh", "-ec", code] if language == "sh" else [sys.executable, "example.py"]
            done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
            assert done.returncode == 0 and done.stdout, done.stderr
            assert shows(shown, done.stdout + done.stderr), done.stdout
    # These run until they are stopped, so only their flags are checked.
    for line in re.findall(r"(?m)^relay (.*)", "".join(blocks(page, "console"))):
        assert CliRunner().invoke(app, [*shlex.split(line, comments=True), "--help"]).exit_code == 0, line
    for table in map(tomllib.loads, blocks(page, "toml")):
        if "plant" in table:
            Scenario.from_table(table).simulate()
        elif table.get("format") == "iec61850":
            config.validate(ProcessBusSettings, table, page.name)
        elif "tests" in table:
            config.validate(Plan, table, page.name)
        elif "interface" in table:
            config.validate(DeviceSettings, table, page.name)
        elif "format" in table:
            config.validate(BridgeSettings, table, page.name)
        else:
            Relay(table)


@each_page
def test_the_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / (name or page.name)
        assert target.exists(), name
        assert not anchor or re.search(f"(?im)^#+ {anchor.replace('-', '[ -]')}$", target.read_text("utf-8")), anchor


def on(link, code):
    code = code.replace(endpoints.SAMPLES, link.relay.samples).replace(endpoints.EVENTS, link.relay.events)
    return [sys.executable, "-c", code]


def test_the_streaming_walk_through(tmp_path):
    subscriber, source = blocks(ROOT / "docs/streaming.md", "python")
    with (
        live("vsc-cable", tmp_path) as link,
        subprocess.Popen(on(link, subscriber), stdout=subprocess.PIPE, text=True) as listener,
    ):
        printed = listener.stdout.readline()
        subprocess.run(on(link, source), check=True, timeout=PATIENCE_S)
        printed += listener.stdout.read()
    assert printed == blocks(ROOT / "docs/streaming.md", "text")[0]


def test_the_protocols_source(tmp_path):
    (source,) = blocks(ROOT / "docs/protocol.md", "python")
    with live("vsc-cable", tmp_path) as link:
        subprocess.run(on(link, source), check=True, timeout=PATIENCE_S)
        assert one("trip", link.until(kind="location")).time_s == pytest.approx(0.005, abs=2e-5)


def test_the_functions_that_implement_the_papers_exist():
    names = re.findall(r"`(relay\.[\w.]+)`", (ROOT / "docs/papers.md").read_text("utf-8"))
    assert len(names) >= 5 and all(pkgutil.resolve_name(name) for name in names)


def test_the_reference_is_up_to_date():
    generate = runpy.run_path(str(ROOT / "docs/generate.py"))
    assert generate["PAGE"].read_text("utf-8") == generate["page"](), "run python docs/generate.py"
