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

# The ranks that the job has room for. SLURM gives their number only if it was asked for one.
job_ranks() {
    local part total=0
    if [[ -n ${SLURM_NTASKS:-} ]]; then echo "$SLURM_NTASKS" && return; fi
    for part in ${SLURM_TASKS_PER_NODE//,/ }; do # such as 64(x3),32
        [[ $part =~ ^([0-9]+)(\(x([0-9]+)\))?$ ]] && total=$((total + BASH_REMATCH[1] * ${BASH_REMATCH[3]:-1}))
    done
    echo "$total"
}

# Runs `mlqmc run ARGS...` on the job's ranks, and requeues the job if the run ran out of time after some progress.
run_until_converged() {
    local argument arguments=() code=0 terminated=false restarts=${SLURM_RESTART_COUNT:-0} job=$SLURM_JOB_ID ranks
    local status='' progress='' stopped_by=''
    # One task of an array has the id of the whole array, and would requeue all of it.
    if [[ -n ${SLURM_ARRAY_JOB_ID:-} ]]; then job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID; fi
    for argument in "$@"; do
        # Repeated by every requeue, --force would throw away the work each time.
        if [[ $argument != --force ]] || ((restarts == 0)); then arguments+=("$argument"); fi
    done

    load_modules
    # If a rank dies, srun ends the others after this many seconds.
    export SLURM_WAIT=${SLURM_WAIT:-60}
    export OMPI_MCA_orte_execute_quiet=${OMPI_MCA_orte_execute_quiet:-1}
    # Rank 0 records here how the run stands. srun's code cannot tell: plugins and KillOnBadExit turn 3 into a signal.
    local outcome=$PWD/.mlqmc-outcome-$job
    rm -f -- "$outcome"
    trap 'terminated=true' TERM
    ranks=$(job_ranks)
    echo "Job $job, start $((restarts + 1)), $ranks ranks: mlqmc run ${arguments[*]}"
    MLQMC_OUTCOME=$outcome PATH=$(dirname -- "$mlqmc"):$PATH \
        "${launcher[@]}" -n "$ranks" "$mlqmc" run "${arguments[@]}" || code=$?
    if [[ -s $outcome ]]; then read -r status progress stopped_by <"$outcome" || true; fi
    rm -f -- "$outcome"

    case $status in
    converged) return 0 ;;
    bias-limited) return 4 ;;
    failed) return 1 ;;
    esac
    if $terminated; then
        # SLURM requeues a pre-empted job itself and a cancelled one must stay so, but a time-out is left to us.
        [[ $(squeue --noheader --states=all --jobs="$job" --format=%r) == TimeLimit ]] || return "$code"
    elif [[ $stopped_by != @("the time limit"|SIGUSR1*) ]]; then
        return "$code"
    fi
    if [[ $progress != progress ]]; then
        echo "Job $job saved no new sample, so it is not requeued. A sample may hang, or need a longer job." >&2
        return 3
    fi
    if ((restarts >= most_requeues)); then
        echo "Not converged after $restarts requeues. Submit again with -o and the same run file to go on." >&2
        return 3
    fi
    echo "Not converged yet: requeueing job $job."
    scontrol requeue "$job"
    return 3
}
