#!/usr/bin/env bash
# Build a model, installing what is needed on first use.
# Usage: scripts/run.sh [-n RANKS] MODEL.toml [options of `hpcfem run`]
set -euo pipefail
# shellcheck source=scripts/environment.sh
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"

ranks=
if [[ ${1:-} == -n ]]; then
    ranks=${2:-}
    [[ $ranks =~ ^[1-9][0-9]*$ ]] || { say "-n takes a number of ranks, as in: scripts/run.sh -n 2 MODEL.toml"; exit 2; }
    shift 2
fi
[[ $# -gt 0 ]] || { say "usage: scripts/run.sh [-n RANKS] MODEL.toml [-o OUT.h5]"; exit 2; }

install_package ""
[[ -n $ranks ]] || exec "$python" -m hpcfem run "$@"
install_mpi
exec "$mpiexec" -n "$ranks" "$python" -m hpcfem run "$@"
