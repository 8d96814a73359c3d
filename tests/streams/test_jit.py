import os
import pty
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import relay
from tests.support import run

PROGRAM = """
import numpy as np
from relay.cli.common import announce_compiling
from relay.dsp.probe import probe
announce_compiling()
print(probe(np.ones(1)), sum(probe.stats.cache_hits.values()))
"""
PROBE = """
from relay.dsp.callee import gain
from streams.jit import kernel

@kernel
def probe(values):
    return gain(values[0])
"""


def install(folder, gain):
    shutil.copytree(Path(relay.__file__).parent, folder / "relay", dirs_exist_ok=True)
    shutil.copytree(Path(relay.__file__).parents[1] / "streams", folder / "streams", dirs_exist_ok=True)
    (folder / "relay/dsp/probe.py").write_text(PROBE)
    (folder / "relay/dsp/callee.py").write_text(
        f"from streams.jit import inline\n@inline\ndef gain(x):\n    return {gain} * x\n"
    )


def probe(folder, cache, stderr=None, first=""):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", first + PROGRAM]
    return subprocess.check_output(command, cwd=folder, env=environment, stderr=stderr, text=True).split()


def test_the_cache_serves_unchanged_code_and_never_a_changed_callee(tmp_path):
    install(tmp_path, 2)
    assert probe(tmp_path, tmp_path / "cache") == ["2.0", "0"]
    assert probe(tmp_path, tmp_path / "cache") == ["2.0", "1"]
    (tmp_path / "relay/dsp/callee.py").write_text(
        (tmp_path / "relay/dsp/callee.py").read_text("utf-8").replace("2", "3")
    )
    assert probe(tmp_path, tmp_path / "cache") == ["3.0", "0"]
    assert not list((tmp_path / "relay").rglob("probe*.nb?"))


def test_a_changed_comment_or_docstring_keeps_the_cache(tmp_path):
    install(tmp_path, 2)
    probe(tmp_path, tmp_path / "cache")
    for name in ("probe", "callee"):
        path = tmp_path / f"relay/dsp/{name}.py"
        path.write_text(
            '"""A "new"\ndocstring."""\n\n# It\'s a comment.\n' + path.read_text("utf-8").replace("):", "):  # too")
        )
    assert probe(tmp_path, tmp_path / "cache") == ["2.0", "1"]


def test_a_terminal_is_told_of_compiling_only_when_it_happens(tmp_path):
    install(tmp_path, 2)
    screen, terminal = pty.openpty()
    with os.fdopen(screen) as shown, os.fdopen(terminal, "w", buffering=1) as stderr:
        for _ in range(2):
            probe(tmp_path, tmp_path / "cache", stderr)
            print("done", file=stderr)
        assert [shown.readline().split()[0] for _ in range(3)] == ["compiling", "done", "done"]


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    install(tmp_path, 2)
    (tmp_path / "file").touch()
    assert probe(tmp_path, tmp_path / "file" / "cache") == ["2.0", "0"]


def test_a_damaged_cache_is_a_miss_and_is_mended(tmp_path):
    install(tmp_path, 2)
    probe(tmp_path, tmp_path / "cache")
    for pattern, content in (("*.nbi", b""), ("*.nbc", b"\x80\x05damaged")):
        (path,) = (tmp_path / "cache").rglob(pattern)
        path.write_bytes(content)
        assert [probe(tmp_path, tmp_path / "cache") for _ in range(2)] == [["2.0", "0"], ["2.0", "1"]]


def test_a_source_that_changes_under_a_running_process_is_not_stored_under_its_new_key(tmp_path):
    install(tmp_path, 2)
    edit = """
import pathlib, relay.dsp.callee
path = pathlib.Path(relay.dsp.callee.__file__)
path.write_text(path.read_text().replace("2", "3"))
"""
    assert probe(tmp_path, tmp_path / "cache", first=edit) == ["2.0", "0"]
    assert probe(tmp_path, tmp_path / "cache") == ["3.0", "0"]


def test_folders_that_are_long_unused_are_removed_and_other_programs_are_left(tmp_path):
    install(tmp_path, 2)
    for name, age_days in (("0" * 16, 31), ("1" * 16, 29), ("another-program", 400)):
        (tmp_path / "cache" / name).mkdir(parents=True)
        os.utime(tmp_path / "cache" / name, (0, time.time() - age_days * 86_400))
    probe(tmp_path, tmp_path / "cache")
    left = {path.name for path in (tmp_path / "cache").iterdir()}
    assert "0" * 16 not in left and {"1" * 16, "another-program"} < left


@pytest.mark.parametrize("command", [["replay", "vsc-cable", "vsc-cable"], ["run", "vsc-cable"]])
def test_a_disabled_compiler_is_refused_in_one_line(command, tmp_path):
    done = run(*command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, cwd=tmp_path)
    assert done.returncode == 2 and "NUMBA_DISABLE_JIT is set" in done.stderr.splitlines()[-1]
