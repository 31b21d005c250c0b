# shellcheck shell=bash
# MODFLOW 6, which is the finest level of a MODFLOW case. Needs common.sh.

# Gives the venv an mf6, unless there is one on the PATH. Never fails: only MODFLOW cases and their tests need it.
# shellcheck disable=SC2154
add_modflow() {
    local manager prefix=$venv/modflow6
    if have mf6 || [[ -x $venv/bin/mf6 ]]; then return 0; fi
    for manager in micromamba mamba conda; do
        have "$manager" || continue
        say "Installing MODFLOW 6 from conda-forge with $manager."
        rm -rf -- "$prefix"
        if quietly "$manager" create --yes --prefix "$prefix" --override-channels --channel conda-forge modflow6 &&
            "$prefix/bin/mf6" --version >/dev/null 2>&1; then
            ln -sfn ../modflow6/bin/mf6 "$venv/bin/mf6"
            return 0
        fi
    done
    say "There is no MODFLOW 6, so MODFLOW cases cannot run and their tests are skipped. To add it, put mf6 on the PATH:"
    say "it is conda-forge's package modflow6, and flopy's get-modflow downloads the USGS's build."
}
