"""The docs' examples run, their links lead somewhere, and the reference is up to date."""

import os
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
from tests.support import PATIENCE_S, live, one, replay, simulate

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(f"(?s)```{language}\n(.*?)```", page.read_text("utf-8"))


@each_page
def test_the_examples_work(page, tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    commands = [["sh", "-ec", block] for block in blocks(page, "sh")]
    for block in blocks(page, "python") if page.name != "protocol.md" else ():
        # A block that begins with a file's name is that file.
        name = re.match(r"# (\w+\.py)\n", block)
        (script := tmp_path / (name[1] if name else f"example{len(commands)}.py")).write_text(block)
        commands += [] if name else [[sys.executable, script]]
    for command in commands:
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0 and done.stdout, done.stderr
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


def test_the_protocols_source_and_subscriber(tmp_path):
    with live("vsc-cable", tmp_path) as link:
        source, subscriber = (
            [
                sys.executable,
                "-c",
                code.replace(endpoints.SAMPLES, link.relay.samples).replace(endpoints.EVENTS, link.relay.events),
            ]
            for code in blocks(ROOT / "docs/protocol.md", "python")
        )
        with subprocess.Popen(subscriber, stdout=subprocess.PIPE, text=True) as listener:
            assert listener.stdout.readline() == "listening to vsc-cable\n"
            subprocess.run(source, check=True, timeout=PATIENCE_S)
            kinds = [line.split()[0] for line in listener.stdout]
    assert kinds == ["pickup", "trip", "location"]


def test_the_settings_of_the_rehearsal_trip_for_its_fault_alone():
    settings = tomllib.loads(blocks(ROOT / "docs/settings.md", "toml")[0])
    assert one("trip", replay(settings, simulate("converter"))).time_s > 0.15


def test_the_reference_is_up_to_date():
    generate = runpy.run_path(str(ROOT / "docs/generate.py"))
    assert generate["PAGE"].read_text("utf-8") == generate["page"](), "run python docs/generate.py"
