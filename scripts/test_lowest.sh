#!/usr/bin/env bash
# Run the tests on the lowest version that setup.cfg allows of each required library, in an environment of their own.
# Usage: scripts/test_lowest.sh [options of pytest]
set -euo pipefail
: "${HPCFEM_VENV:=${XDG_CACHE_HOME:-$HOME/.cache}/hpcfem/venv-lowest}"
# shellcheck source=scripts/environment.sh
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"
cd "$root"

"${PYTHON:-python3}" -c 'import sys; sys.exit(sys.version_info[:2] not in [(3, 11), (3, 12)])' ||
    fail "the lowest versions have wheels only for Python 3.11 and 3.12. Name one with PYTHON=/path/to/python."
read -ra lowest < <("${PYTHON:-python3}" -c '
import configparser
setup = configparser.ConfigParser()
setup.read("setup.cfg")
print(*setup["options"]["install_requires"].replace(">=", "==").split())')

install_package test "${lowest[@]}"
install_mpi
say "testing with ${lowest[*]}"
run_pytest "$@"
