"""The two promises. Each folder of `released/` holds a release's public names and flags, and files that it stored."""

import csv
import json
import shutil
from pathlib import Path

import pytest

import relay
from relay.service.storage import journal
from relay.testset.device import DeviceSettings
from streams import config, read
from streams.gateways.iec61850.settings import ProcessBusSettings
from streams.gateways.settings import BridgeSettings
from tests.released.surface import surface
from tests.support import UNOPTIMISED, json_lines, live, of, one, run, simulate

RELEASED = Path(__file__).with_name("released")
RELEASES = "a4fd40d", "febf979", "88e1d03"
NOT_SETTINGS = {"scenario", "bridge", "process-bus", "plan", "device"}
SETTINGS = [
    f"{path.parent.name}/{path.stem}" for path in sorted(RELEASED.glob("*/*.toml")) if path.stem not in NOT_SETTINGS
]


def accepts(present, released):
    """Whether a function with the present parameters takes every call that one with the released parameters took."""
    names = [each.strip("*=") for each in present]
    positional = [each.strip("=") for each in released if not each.startswith("*")]
    optional = {each.strip("*=") for each in released if each.endswith("=")}
    required = {each.strip("*=") for each in released} - optional
    return (
        [each.strip("=") for each in present[: len(positional)]] == positional
        and optional | required <= set(names)
        and {each.strip("*") for each in present if not each.endswith("=")} <= required
    )


@pytest.mark.parametrize("release", RELEASES)
def test_public_names_and_flags(release):
    released, present = json.loads((RELEASED / release / "surface.json").read_text("utf-8")), surface()
    assert released["python"].keys() - present["python"].keys() == set()
    if release == "febf979":
        # The next release put another of Wiring's optional arguments sixth, so from there on only keywords serve both.
        released["python"]["relay.Wiring"][5:] = [f"*{each}" for each in released["python"]["relay.Wiring"][5:]]
    assert [name for name, old in released["python"].items() if not accepts(present["python"][name], old)] == []
    for command, flags in released["commands"].items():
        assert set(flags) <= set(present["commands"][command]), command


def test_stage_fields_is_called_on_the_class_or_on_an_element():
    class OnClass(relay.Element):
        @classmethod
        def stage_fields(cls, stage):
            return super().stage_fields(stage) | {"function": "mine"}

    class OnElement(relay.Element):
        def stage_fields(self, stage):
            return relay.Element.stage_fields(self, stage) | super().stage_fields(stage) | {"function": self.type}

    assert relay.Element.stage_fields(2) == relay.Element.stage_fields(stage=2) == {"stage": 2}
    assert OnClass.stage_fields(2) == OnElement(type="mine").stage_fields(2) == {"stage": 2, "function": "mine"}


@pytest.mark.parametrize("name", SETTINGS)
def test_settings(name):
    assert of("trip", relay.Relay.from_file(RELEASED / f"{name}.toml").replay(Path(name).name))


@pytest.mark.parametrize("release", RELEASES)
def test_a_scenario_and_bridge_files(release):
    folder = RELEASED / release
    assert relay.simulate(folder / "scenario.toml").samples == 3500
    assert config.validate(BridgeSettings, config.load(folder / "bridge.toml"), "").outputs.elements == ["pole"]
    if release != RELEASES[0]:
        assert config.validate(ProcessBusSettings, config.load(folder / "process-bus.toml"), "").rate_hz == 4800


@pytest.mark.parametrize("release", RELEASES[1:])
def test_a_plugin(release, monkeypatch):
    monkeypatch.setenv(*next(iter(UNOPTIMISED.items())))
    keys = {"type": "rocov", "voltage": "VDC", "pickup_kv_us": 2}
    changes = [f"--set=elements.own.{key}={value}" for key, value in keys.items()]
    events = json_lines(
        "replay", "csc-cable", "csc-cable", "--plugin", RELEASED / release / "plugin.py.txt", *changes, by=run
    )
    assert "own" in {event["element"] for event in events if event["kind"] == "trip"}


def test_a_plan_and_a_device_file():
    folder = RELEASED / "88e1d03"
    results = relay.Relay.from_file(folder / "generator.toml").test(folder / "plan.toml")
    assert [result["passed"] for result in results] == [True] * 10
    device = config.validate(DeviceSettings, config.load(folder / "device.toml"), "")
    assert device.outputs["earth.operate"].position == 2


@pytest.mark.parametrize("release", RELEASES)
def test_a_data_folder_is_read_and_carried_on(release, tmp_path):
    data = shutil.copytree(RELEASED / release / "data", tmp_path / "data")
    stored = [event for _, event in journal.read(data)]
    (path,) = data.glob("records/*.cfg")
    again = list(relay.Relay.from_file(path.with_suffix(".toml")).replay(read(path)))
    # The first two releases did not yet wait three samples to tell a front from a spike.
    assert one("trip", again).sample == one("trip", stored).sample + (0 if release == "88e1d03" else 3)
    assert one("location", again).distance_km == pytest.approx(one("location", stored).distance_km, abs=2e-3)
    with live("vsc-cable", data) as link:
        heard = link.play(simulate("vsc-cable"), 1)
    assert json_lines("events", "--data", data) == stored + heard


@pytest.mark.parametrize("release", RELEASES)
def test_a_sweep_resumes(release, tmp_path):
    folder = RELEASED / release
    finished = len((folder / "rows.csv.resume").read_text("utf-8").splitlines()) - 1
    shutil.copy(folder / "rows.csv.resume", tmp_path)
    files = folder / "vsc-cable.toml", folder / "scenario.toml"
    done = run("sweep", *files, "--vary", "fault.distance_km=10:90:1", "-o", tmp_path / "rows.csv")
    with (tmp_path / "rows.csv").open() as file:
        assert [int(row["fault.distance_km"]) for row in csv.DictReader(file)] == list(range(10, 91))
    assert f"resuming after {finished} rows" in done.stderr
