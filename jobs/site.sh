# shellcheck shell=bash disable=SC2034,SC2154
# Your cluster's settings, and the only file here to edit. To keep a copy elsewhere, name it in MLQMC_SITE.

account=""   # empty: your default
partition="" # empty: the cluster's default
modules=()   # those that were loaded at the set-up, such as (gcc openmpi petsc python)

# For every job. Options on the command line of jobs/submit win, and --nodes or --ntasks-per-node there replaces --ntasks.
sbatch_options=(--ntasks=32 --time=04:00:00)

# What starts the ranks; it must fit the MPI library. Others: (srun --mpi=pmix), (srun --mpi=pmi2), (mpiexec).
launcher=(srun)

mlqmc=${MLQMC_VENV:-$MLQMC_JOBS/../.venv}/bin/mlqmc

# Whether jobs/submit loads the case first. Turn it off if your model cannot be loaded on a login node.
check_cases=true

# A run that needs more jobs than this is left to be submitted again.
most_requeues=50

# The scaling sweeps. Other people's jobs on the same nodes would spoil the timings.
scaling_ranks=(1 2 4 8 16 32 64)
scaling_options=(--exclusive)
