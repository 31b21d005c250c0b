#!/usr/bin/env bash
# One run, which requeues itself until it converges. Arguments: CASE [mlqmc run's options]. See jobs/submit.
#SBATCH --job-name=mlqmc
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
# shellcheck source=jobs/common.sh
source "${MLQMC_JOBS:?submit this with jobs/submit}/common.sh"

# A requeued job keeps its id, and so finds its file. A later -o wins over this one.
mkdir -p results
run_until_converged "$1" -o "results/$(basename -- "$1" .toml)-$SLURM_JOB_ID.h5" "${@:2}"
