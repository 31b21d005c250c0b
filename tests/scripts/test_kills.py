"""A killed rank and a full disk leave a run file that opens and goes on."""

import json
import shutil
import subprocess
import sys

import pytest

from tests.launch import MPIEXEC, finish, mlqmc, python, start
from tests.scripts.slow_case import CASE, ROOT, bits, lasting, stored, unstopped

pytestmark = pytest.mark.slow

# Fills the disk once the run has saved, and takes the file off it when the run has ended.
FILL_THE_DISK = """
mount -t tmpfs -o size=4m none disk || exit
"$@" -o disk/run.h5 &
while [ ! -e disk/run.h5 ] && kill -0 $!; do sleep 0.1; done
sleep 1
for _ in 1 2 3 4 5; do cat /dev/zero >>disk/filler 2>/dev/null; done
wait $!
code=$?
cp disk/run.h5 .
exit $code
"""


@pytest.mark.skipif(not MPIEXEC, reason="mpiexec is not installed")
def test_a_few_kills_change_no_bit():
    result = python(ROOT / "scripts/lib/kills.py", "--kills", 4, timeout=500)
    assert result.returncode == 0, result.stderr
    assert result.stdout.startswith("4 kills")


def test_a_run_goes_on_after_a_full_disk(tmp_path):
    private = ["unshare", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.run([*private, "true"], capture_output=True).returncode:
        pytest.skip("a disk cannot be mounted here")
    (tmp_path / "disk").mkdir()
    run = [sys.executable, "-m", "mlqmc_hpc", "run", CASE, "--set", "output.checkpoint_seconds=0.2"]
    result = finish(start([*private, "sh", "-c", FILL_THE_DISK, "sh", *run], tmp_path, lasting(6)))
    assert "No space left" in result.stderr
    assert "Traceback" not in result.stderr
    assert stored(tmp_path / "run.h5")["status"] != "converged"
    assert bits(json.loads(mlqmc("run", CASE, "--json", "-o", tmp_path / "run.h5").stdout)) == bits(unstopped())
