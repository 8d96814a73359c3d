import os
import shutil
import subprocess
import sys
from pathlib import Path

import relay

PROGRAM = """
import numpy as np
from relay.dsp.probe import probe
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


def probe(folder, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
    return subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=folder, env=environment, text=True).split()


def test_the_cache_serves_unchanged_code_and_never_a_changed_callee(tmp_path):
    install(tmp_path, 2)
    assert probe(tmp_path, tmp_path / "cache") == ["2.0", "0"]
    assert probe(tmp_path, tmp_path / "cache") == ["2.0", "1"]
    (tmp_path / "relay/dsp/callee.py").write_text((tmp_path / "relay/dsp/callee.py").read_text().replace("2", "3"))
    assert probe(tmp_path, tmp_path / "cache") == ["3.0", "0"]
    assert not list((tmp_path / "relay").rglob("probe*.nb?"))


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    install(tmp_path, 2)
    (tmp_path / "file").touch()
    assert probe(tmp_path, tmp_path / "file" / "cache") == ["2.0", "0"]
