#!/usr/bin/env bash
# Run the MPI tests on Debian's or Ubuntu's Open MPI and PETSc, in an environment of their own.
# Usage: scripts/test_open_mpi.sh [options of pytest]
set -euo pipefail
: "${HPCFEM_VENV:=${XDG_CACHE_HOME:-$HOME/.cache}/hpcfem/venv-open-mpi}"
# shellcheck source=scripts/environment.sh
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"
cd "$root"

export HPCFEM_MPI=site PETSC_DIR=/usr/lib/petsc
[[ -d $PETSC_DIR ]] || need_system_package libpetsc-real-dev "testing with Open MPI"
[[ $(mpicc --showme:version 2>&1) == *"Open MPI"* ]] || fail "the mpicc on PATH is not Open MPI's. Put /usr/bin first on PATH."

install_package test
install_mpi
run_pytest -m mpi "$@"
