#!/usr/bin/env bash
# Makes a mock in the current folder, and fits it. Needs hpcfem on PATH.
set -euo pipefail
here=$(dirname "${BASH_SOURCE[0]}")
hpcfem run "$here/mock.toml" -o mock.h5
hpcfem sample mock.h5 -n 2000 --seed 1 -o stars.txt
hpcfem fit "$here/fit.toml" --set "data.file=$PWD/stars.txt" -o fit.h5
hpcfem plot fit.h5 -o fit.png
