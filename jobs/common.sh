# shellcheck shell=bash
# What the job scripts share. SLURM runs a copy of a job script, so jobs/submit says in MLQMC_JOBS where this is.

# shellcheck source=jobs/site.sh
source "$MLQMC_JOBS/site.sh"
# shellcheck source=/dev/null
if [[ -n ${MLQMC_SITE:-} ]]; then source "$MLQMC_SITE"; fi

load_modules() {
    ((${#modules[@]})) || return 0
    set +eu # module systems are not written for a strict shell
    # shellcheck source=/dev/null
    type module &>/dev/null || source /etc/profile
    module load "${modules[@]}" || exit 2
    set -eu
}

# Runs `mlqmc run ARGS...` on the job's ranks. Exit code 3 means "run the same command again", so the job requeues.
run_until_converged() {
    local argument arguments=() code=0 terminated=false restarts=${SLURM_RESTART_COUNT:-0} job=$SLURM_JOB_ID
    # One task of an array has the id of the whole array, and would requeue all of it.
    if [[ -n ${SLURM_ARRAY_JOB_ID:-} ]]; then job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID; fi
    for argument in "$@"; do
        # Repeated by every requeue, --force would throw away the work each time.
        if [[ $argument != --force ]] || ((restarts == 0)); then arguments+=("$argument"); fi
    done

    load_modules
    # If a rank dies, srun ends the others after this many seconds. --kill-on-bad-exit would take code 3 for a death.
    export SLURM_WAIT=${SLURM_WAIT:-60}
    export OMPI_MCA_orte_execute_quiet=${OMPI_MCA_orte_execute_quiet:-1}
    trap 'terminated=true' TERM
    echo "Job $job, start $((restarts + 1)), $SLURM_NTASKS ranks: mlqmc run ${arguments[*]}"
    PATH=$(dirname -- "$mlqmc"):$PATH "${launcher[@]}" -n "$SLURM_NTASKS" "$mlqmc" run "${arguments[@]}" || code=$?

    if $terminated; then
        # SLURM requeues a pre-empted job itself and a cancelled one must stay so, but a time-out is left to us.
        [[ $code != 0 && $(squeue --noheader --states=all --jobs="$job" --format=%r) == TimeLimit ]] || return "$code"
    elif ((code != 3)); then
        return "$code"
    fi
    if ((restarts >= most_requeues)); then
        echo "Not converged after $restarts requeues. Submit again with -o and the same run file to go on." >&2
        return 3
    fi
    echo "Not converged yet: requeueing job $job."
    scontrol requeue "$job"
    return 3
}
