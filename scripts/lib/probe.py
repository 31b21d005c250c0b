"""Say whether this Python has a usable PETSc and MPI. If so, print a .pth file that gives them to a venv.

Runs under any Python that the set-up finds, so it uses the standard library only, and starts neither MPI nor PETSc.
"""

import glob
import importlib.util
import os
import sys


def main():
    import ensurepip  # noqa: F401  (Debian ships it apart, and a venv needs it)

    import mpi4py
    import numpy
    import petsc4py.lib

    mpi4py.rc.initialize = False
    from mpi4py import MPI  # noqa: F401

    petsc = petsc4py.lib.ImportPETSc()
    if petsc.ScalarType is not numpy.float64:
        sys.exit("this PETSc is not built for real numbers in double precision")
    for module, oldest in ((numpy, (1, 24)), (petsc4py, (3, 18)), (mpi4py, (3, 1))):
        if tuple(map(int, module.__version__.split(".")[:2])) < oldest:
            sys.exit(f"{module.__name__} {module.__version__} is too old")

    print("import os; os.environ.setdefault('PATH', os.defpath)")  # Open MPI does not start without one
    # mpi4py's wheel looks for MPI under the prefix. From another venv it would load a different one than PETSc does.
    if libraries := glob.glob("lib/libmpi.so.*", root_dir=sys.prefix):
        os.environ.setdefault("MPI4PY_LIBMPI", os.path.join(sys.prefix, min(libraries)))
    for name in ("PETSC_DIR", "PETSC_ARCH", "MPI4PY_LIBMPI"):
        if name in os.environ:
            print(f"import os; os.environ.setdefault({name!a}, {os.environ[name]!a})")
    # A venv does not see what came from PYTHONPATH or from another venv.
    specs = filter(None, map(importlib.util.find_spec, ("petsc4py", "mpi4py", "numpy", "scipy", "h5py")))
    print(*dict.fromkeys(os.path.dirname(os.path.dirname(spec.origin)) for spec in specs), sep="\n")


main()
