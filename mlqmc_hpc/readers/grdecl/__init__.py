"""Eclipse GRDECL files: `deck` splits them into keywords, `properties` carries those out, `geometry` finds the box."""

from mlqmc_hpc.readers.grdecl.deck import is_grdecl
from mlqmc_hpc.readers.grdecl.reader import read_grdecl

__all__ = ["is_grdecl", "read_grdecl"]
