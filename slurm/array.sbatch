#!/usr/bin/env bash
# One rung of a convergence study. slurm/submit.sh study submits it as a job array.
#SBATCH --job-name=hpcfem-rung
#SBATCH --output=hpcfem-%A-%a.log
#SBATCH --time=60
#SBATCH --signal=USR1@60
set -euo pipefail
# sbatch runs a copy of this file, so it cannot tell where its folder is.
: "${HPCFEM_SLURM:=$SLURM_SUBMIT_DIR/slurm}"
# shellcheck source=slurm/site.sh
source "$HPCFEM_SLURM/site.sh"

"${hpcfem_on_ranks[@]}" converge "$@" --rung "$SLURM_ARRAY_TASK_ID"
