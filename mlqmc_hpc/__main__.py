"""`python -m mlqmc_hpc` is the `mlqmc` command."""

import sys

from mlqmc_hpc.cli import main

sys.exit(main())
