#!/usr/bin/env bash
# The report of a job array. slurm/submit.sh makes it wait for every task, failed ones too.
#SBATCH --job-name=hpcfem-merge
#SBATCH --output=hpcfem-%j.log
#SBATCH --time=15
#SBATCH --ntasks=1
set -euo pipefail
# sbatch runs a copy of this file, so it cannot tell where its folder is.
: "${HPCFEM_SLURM:=$SLURM_SUBMIT_DIR/slurm}"
# shellcheck source=slurm/site.sh
source "$HPCFEM_SLURM/site.sh"

"${hpcfem[@]}" "$@" --merge
