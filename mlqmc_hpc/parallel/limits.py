"""How long a run may take."""

import contextlib
import os
import re
import subprocess
import time

from mlqmc_hpc.errors import InputError

_UNITS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}


def parse_duration(text: str) -> float:
    """Seconds from 90s, 10m, 2h, 1d, a bare number of seconds, or SLURM's [days-][hours:]minutes:seconds."""
    seconds = 0.0
    if match := re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*([smhd]?)", text.strip().lower()):
        seconds = float(match[1]) * _UNITS[match[2]]
    elif match := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):([0-5]?\d)", text.strip()):
        seconds = sum(int(part or 0) * unit for part, unit in zip(match.groups(), (86400, 3600, 60, 1), strict=True))
    if seconds <= 0:
        raise InputError(f"{text!r} is not a time limit; write it like 90s, 10m or 1:30:00")
    return seconds


def job_seconds() -> float | None:
    """How long to sample inside a SLURM job: what is left of it, less a margin for saving."""
    left = None
    if (job := os.environ.get("SLURM_JOB_ID")) is None:
        return None
    if task := os.environ.get("SLURM_ARRAY_TASK_ID"):  # the last task's own id names the whole array
        job = f"{os.environ.get('SLURM_ARRAY_JOB_ID', job)}_{task}"
    # Set from SLURM 23.02, once: if it has passed, the job was given more time.
    if (end := os.environ.get("SLURM_JOB_END_TIME", "")).isdigit() and int(end) > time.time():
        left = int(end) - time.time()
    else:
        with contextlib.suppress(OSError, subprocess.SubprocessError, InputError):  # no squeue, or UNLIMITED
            found = subprocess.run(["squeue", "-h", "-j", job, "-o", "%L"], capture_output=True, text=True, timeout=20)
            left = parse_duration(found.stdout)
    return None if left is None else max(left - min(max(left / 20, 15), 120), left / 2, 0)
