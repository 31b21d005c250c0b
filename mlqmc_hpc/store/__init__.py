"""The HDF5 run file: result, checkpoint and record of a run in one."""

from mlqmc_hpc.store.file import RunFile, new_path, read_run
from mlqmc_hpc.store.layout import FORMAT_VERSION, hdf5_version
from mlqmc_hpc.store.record import Pending, Record

__all__ = ["FORMAT_VERSION", "Pending", "Record", "RunFile", "hdf5_version", "new_path", "read_run"]
