#!/usr/bin/env bash
# The paper's two cases on its four fields, one an array task. Arguments: [mlqmc run's options]. See jobs/submit.
#SBATCH --job-name=mlqmc-paper
#SBATCH --array=0-7
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
# shellcheck source=jobs/common.sh
source "${MLQMC_JOBS:?submit this with jobs/submit}/common.sh"

cases=(centre-pressure outflow)
nus=(0.5 0.5 1.0 1.0)
lengths=(0.5 1.0 0.5 1.0)
name=${cases[SLURM_ARRAY_TASK_ID / 4]}
field=$((SLURM_ARRAY_TASK_ID % 4))

mkdir -p results/paper
run_until_converged "$name" --set "field.nu=${nus[field]}" --set "field.length=${lengths[field]}" \
    "$@" -o "results/paper/$name-field-$((field + 1)).h5"
