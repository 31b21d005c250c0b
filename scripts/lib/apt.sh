# shellcheck shell=bash
# Debian's and Ubuntu's packages. Needs common.sh.

# Installs those of the named packages that are missing. Fails, and says why, if it may not or cannot.
apt_install() {
    local package answer missing=() as_root=()
    for package in "$@"; do
        [[ $(dpkg-query --show --showformat='${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0

    say "These system packages are needed: ${missing[*]}"
    if (($(id -u) != 0)); then
        if ! have sudo; then
            say "Installing them takes root, and there is no sudo."
            return 1
        elif [[ -t 0 && -t 2 ]]; then
            read -r -p "Install them with sudo apt-get? [y/N] " answer || return 1
            [[ $answer == [yY]* ]] || return 1
            sudo --validate || return 1
        elif [[ ${MLQMC_SETUP:-} != apt ]]; then
            say "There is no terminal on which to ask about sudo. MLQMC_SETUP=apt gives leave beforehand."
            return 1
        fi
        as_root=(sudo --non-interactive)
    fi

    say "Installing them with apt-get."
    local apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive NEEDRESTART_SUSPEND=1
        apt-get --quiet=2 --yes --no-remove -o DPkg::Lock::Timeout=300 -o Dpkg::Use-Pty=0)
    # One unreachable source fails the update, and the others may well be enough.
    quietly "${apt[@]}" update || true
    quietly "${apt[@]}" install --no-install-recommends "${missing[@]}"
}
