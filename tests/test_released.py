"""What the first release wrote, in `released/`, still opens."""

import csv
import shutil
from pathlib import Path

import pytest

import relay
from relay.service import journal
from streams import config, read
from streams.gateways.settings import BridgeSettings
from tests.support import json_lines, live, of, one, run, simulate

RELEASED = Path(__file__).with_name("released")


@pytest.mark.parametrize("name", ["vsc-cable", "ac-line", "generator", "converter"])
def test_settings(name):
    assert of("trip", relay.Relay.from_file(RELEASED / f"{name}.toml").replay(name))


def test_a_scenario_and_a_bridge_file():
    assert relay.simulate(RELEASED / "scenario.toml").samples == 3500
    assert config.validate(BridgeSettings, config.load(RELEASED / "bridge.toml"), "").outputs.elements == ["pole"]


def test_a_data_folder_is_read_and_carried_on(tmp_path):
    data = shutil.copytree(RELEASED / "data", tmp_path / "data")
    stored = [event for _, event in journal.read(data)]
    (path,) = data.glob("records/*.cfg")
    again = list(relay.Relay.from_file(path.with_suffix(".toml")).replay(read(path)))
    # That release did not yet wait three samples to tell a front from a spike.
    assert one("trip", again).sample == one("trip", stored).sample + 3
    assert one("location", again).distance_km == pytest.approx(one("location", stored).distance_km, abs=2e-3)
    with live("vsc-cable", data) as link:
        heard = link.play(simulate("vsc-cable"), 1)
    assert json_lines("events", "--data", data) == stored + heard


def test_a_sweep_resumes(tmp_path):
    shutil.copy(RELEASED / "rows.csv.resume", tmp_path)
    files = RELEASED / "vsc-cable.toml", RELEASED / "scenario.toml"
    done = run("sweep", *files, "--vary", "fault.distance_km=10:90:1", "-o", tmp_path / "rows.csv")
    with (tmp_path / "rows.csv").open() as file:
        assert [int(row["fault.distance_km"]) for row in csv.DictReader(file)] == list(range(10, 91))
    assert "resuming after 3 rows" in done.stderr
