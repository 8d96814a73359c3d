"""No command overwrites a file that it reads."""

import shutil

import pytest
import typer

import relay
import streams
from relay.cli import app
from relay.files import shipped, templates
from tests.support import call, run, simulate

WRITING = {
    "analyse": [
        "rec.csv -o rec.csv",
        "rec.csv -o storm/../rec.csv",
        "rec.csv -o linked.csv",
        "storm -o storm/fault.csv",
        "rec.cfg rec.csv -o rec.csv",
        "rec.cfg --settings ac-line --remote rec.csv -o rec.csv",
        "rec.html -o rec.html",
    ],
    "report": ["ac-line rec.html -o rec.html", "settings.html rec.cfg -o settings.html"],
    "convert": ["rec.csv rec.csv", "rec.dat rec.cfg", "rec.cfg REC.cfg", "table.dat.csv table.cfg"],
    "simulate": ["scenario.csv -o scenario.csv", "scenario.dat -o scenario.cfg"],
    "play": ["rec.pcap --format iec61850 --to rec.pcap"],
    "bridge": ["bus.toml --icd bus.toml"],
    "test": [
        "ac-line --plan plan.toml --write-plan plan.toml",
        "ac-line --plan plan.toml --junit plan.toml",
        "ac-line --plan bus.toml.old --write-plan bus.toml",
        "ac-line --device bus.toml --write-plan bus.toml",
        "settings.html -o settings.html",
    ],
    "bench": ["ac-line --record rec.html -o rec.html"],
    "sweep": ["ac-line scenario.csv --vary fault.distance_km=10,20 -o scenario.csv"],
    "compare": ["rec.html --settings ac-line -o rec.html"],
    "import": ["bus.toml -o bus.toml"],
    "study coordination": ["network.csv -o network.csv"],
    "study noise": ["scenario.csv --points 1 --angles 1 -o scenario.csv"],
    "study wavelets": ["--internal machine.csv --external machine.csv -o machine.csv"],
}
WRITING_NOTHING_THEY_READ = {"replay", "info", "example", "demo", "run", "watch", "reset", "events", "keys", "compile"}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    (folder / "storm").mkdir()
    for name in ("rec.csv", "rec.cfg", "storm/fault.csv"):
        streams.write(simulate("ac-line"), folder / name)
    streams.write(simulate("generator"), folder / "machine.csv")
    shutil.copy(folder / "rec.csv", folder / "rec.html")
    shutil.copy(folder / "rec.csv", folder / "table.dat")
    shutil.copy(shipped.find("ac-line", "relays"), folder / "settings.html")
    for name in ("scenario.csv", "scenario.dat"):
        shutil.copy(shipped.find("ac-line", "scenarios"), folder / name)
    shutil.copy(shipped.find("ring", "scenarios"), folder / "network.csv")
    (folder / "bus.toml").write_text(templates.text("process-bus"), "utf-8")
    for name in ("plan.toml", "bus.toml.old"):
        (folder / name).write_text('[[tests]]\nname = "none"\nelement = "line"\nuntested = "a sample"\n')
    sent = call(
        "play", "ac-line", "--format", "iec61850", "--set", "recorder.rate_hz=4800", "--to", folder / "rec.pcap"
    )
    assert sent.returncode == 0, sent.stderr
    return folder


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("line", [f"{command} {each}" for command, lines in WRITING.items() for each in lines])
def test_an_input_is_not_overwritten(line, inputs, tmp_path, monkeypatch):
    monkeypatch.chdir(folder := shutil.copytree(inputs, tmp_path / "copy"))
    (folder / "linked.csv").hardlink_to("rec.csv")
    (folder / "table.dat.csv").symlink_to("table.dat")
    before = contents(folder)
    done = call(*line.split())
    assert done.returncode == 2 and "would overwrite" in done.stderr
    assert contents(folder) == before


def test_every_command_is_listed_above():
    commands = typer.main.get_command(app).commands
    names = {*commands, *(f"study {name}" for name in commands["study"].commands)} - {"study"}
    assert names == WRITING.keys() | WRITING_NOTHING_THEY_READ


def test_a_folder_that_other_processes_read_is_guarded(inputs, tmp_path):
    for number in range(70):
        (tmp_path / f"{number}.csv").hardlink_to(inputs / "rec.csv")
    done = run("analyse", tmp_path, "-o", tmp_path / "69.csv")
    assert done.returncode == 2 and "would overwrite" in done.stderr


def test_a_review_may_replace_its_own_earlier_table(inputs, tmp_path):
    storm = shutil.copytree(inputs / "storm", tmp_path / "storm")
    for _ in range(2):
        assert call("analyse", storm, "-o", storm / "review.csv").returncode == 0


def test_a_report_from_python_is_guarded_and_a_plain_write_is_not(inputs, tmp_path):
    path = shutil.copy(inputs / "rec.csv", tmp_path)
    with pytest.raises(streams.InputError, match="would overwrite"):
        relay.Relay.from_file("ac-line").report(path, path)
    settings = shutil.copy(inputs / "settings.html", tmp_path)
    with pytest.raises(streams.InputError, match="would overwrite"):
        relay.Relay.from_file(settings).report(path, settings)
    whole = streams.read(path)
    streams.write(whole.pick(["IA"]), path)
    assert streams.read(path).channels == ("IA",)
