#!/usr/bin/env bash
# Makes a mock galaxy in the current folder, and weighs it. Needs hpcfem, and the python that has it, on PATH.
set -euo pipefail
here=$(dirname "${BASH_SOURCE[0]}")
python "$here/make_mock.py"
hpcfem fit "$here/fit.toml" --set "tracer.file=$PWD/mge.ecsv" --set "data.file=$PWD/kinematics.ecsv" -o fit.h5
hpcfem plot fit.h5 -o fit.png
