#!/usr/bin/env bash
# Draws the plots of a finished scaling sweep. Arguments: CASE FOLDER. See jobs/submit.
#SBATCH --job-name=mlqmc-plot
set -euo pipefail
# shellcheck source=jobs/common.sh
source "${MLQMC_JOBS:?submit this with jobs/submit}/common.sh"

load_modules
"$mlqmc" study scaling "$1" --from "$2"/*.h5 -o "$2"
