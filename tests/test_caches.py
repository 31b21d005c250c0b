"""A fault of a cache costs time, and never the run."""

import fcntl
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mlqmc_hpc._support import cache, compiled
from mlqmc_hpc.cli.caches import cache_advice
from tests.launch import finish, start


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MLQMC_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "numba"))
    return tmp_path


def ramp():
    return cache.cached("ramp", "", lambda: {"values": np.arange(1000.0)})["values"]


def twice(x):
    return 2 * x


def cut(content):
    return content[: len(content) // 2]


def holed(content):
    return cut(content) + bytes(64) + content[len(content) // 2 + 64 :]


@pytest.mark.parametrize("spoil", [lambda content: b"", cut, holed], ids=["empty", "cut", "holed"])
@pytest.mark.parametrize("suffix", ["npz", "nbi", "nbc"])
def test_a_damaged_entry_is_replaced(folder, spoil, suffix):
    assert ramp().sum() == 499_500 and compiled.kernel()(twice)(3) == 6
    (path,) = folder.rglob(f"*.{suffix}")
    path.write_bytes(spoil(path.read_bytes()))
    assert spoil is holed or str(path) in cache_advice()[0]
    assert ramp().sum() == 499_500 and compiled.kernel()(twice)(3) == 6
    assert (loaded := compiled.kernel()(twice))(3) == 6 and loaded.stats.cache_hits and not cache_advice()


def test_code_that_another_host_saved_under_the_same_name_is_not_run(folder):
    """Where locks do not span the hosts, two of them can give one file's number to different signatures."""
    first = compiled.kernel()(twice)
    assert (first(3), first(0.25)) == (6, 0.5)
    for_integers, for_floats = sorted(folder.rglob("*.nbc"))
    shutil.copy(for_integers, for_floats)
    assert compiled.kernel()(twice)(0.25) == 0.5


def test_a_lock_whose_holder_is_lost_is_passed_over(folder, monkeypatch):
    monkeypatch.setattr(cache, "STALE_LOCK_SECONDS", 0.2)
    cache.cache_folder().mkdir()
    with (cache.cache_folder() / "numba.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert compiled.kernel()(twice)(3) == 6
        os.utime(lock.name, (0, 0))
        assert "numba.lock is held" in cache_advice()[0]


def test_without_numbas_private_cache_a_kernel_is_plain(folder, monkeypatch):
    monkeypatch.setattr(compiled, "_PRIVATE_MEMBERS", ("_renamed_in_a_later_version",))
    assert compiled.kernel()(twice)(3) == 6
    assert not list(folder.rglob("*.nbi"))


# The install and the home folder are read-only, and the cache is on a disk of its own, which may then be filled.
LOCKED_DOWN = """
mount --bind -o ro "$PACKAGE" "$PACKAGE" || exit
mount -t tmpfs -o ro none home && mount -t tmpfs -o size=4m none cache || exit
[ "$FULL" = no ] || cat /dev/zero >cache/filler 2>/dev/null
"$@" doctor --json && "$@" run case.toml --json && find cache -name '*.nbi' | wc -l
"""


@pytest.mark.slow
@pytest.mark.parametrize("full", ["no", "yes"])
def test_a_run_needs_no_folder_that_can_be_written(tmp_path, full):
    private = ["unshare", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.run([*private, "true"], capture_output=True).returncode:
        pytest.skip("a disk cannot be mounted here")
    for name in ("home", "cache"):
        (tmp_path / name).mkdir()
    (tmp_path / "case.toml").write_text(f"[model]\npython = '{Path(__file__).with_name('toys.py')}:Lognormal'")
    variables = {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home"), "NUMBA_CACHE_DIR": ""}
    variables |= {"MLQMC_CACHE": "cache", "PACKAGE": str(Path(cache.__file__).parents[1]), "FULL": full}
    command = [*private, "sh", "-c", LOCKED_DOWN, "sh", sys.executable, "-m", "mlqmc_hpc"]
    done = finish(start(command, tmp_path, variables))
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    doctor, result, kept = map(json.loads, done.stdout.splitlines())
    assert result["status"] == "converged"
    assert any("No space left" in text for text in doctor["advice"]) == (full == "yes") == (kept == 0)
