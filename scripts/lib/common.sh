# shellcheck shell=bash disable=SC2034
# Sourced by every script: where things are, and how to speak.

root=$(CDPATH='' cd -P -- "$(dirname -- "${BASH_SOURCE[0]}")/../.." && pwd)
venv=${MLQMC_VENV:-$root/.venv}
[[ $venv == /* ]] || venv=$PWD/$venv
venv=${venv%/}
python=$venv/bin/python

say() { printf '%s\n' "$*" >&2; }

# The second argument is the exit code.
fail() {
    say "error: $1"
    exit "${2:-1}"
}

have() { command -v -- "$1" >/dev/null; }

# Answers --help with the comment at the top of the calling script.
offer_help() {
    if [[ ${1:-} == -h || ${1:-} == --help ]]; then
        sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0"
        exit 0
    fi
}

# Runs a command with no input, and shows the end of its output only if it fails.
quietly() {
    local output
    output=$("$@" 2>&1 </dev/null) && return
    tail -n 30 <<<"$output" >&2
    return 1
}
