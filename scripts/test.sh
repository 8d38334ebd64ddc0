#!/usr/bin/env bash
# Set up everything, then run the linters, the type checker, and the serial and MPI tests.
# Usage: scripts/test.sh [options of pytest]
set -euo pipefail
# shellcheck source=scripts/environment.sh
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"
cd "$root"

install_package test
install_mpi
export PATH=$venv/bin:$PATH

ruff check .
ruff format --check .
shellcheck -x scripts/*.sh slurm/* examples/fit/run.sh .ci/run
lint-imports
mypy
run_pytest "$@"
