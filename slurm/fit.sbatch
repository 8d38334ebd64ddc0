#!/usr/bin/env bash
# A fit, or as a task of a job array one share of its first grid. See slurm/submit.sh fit.
#SBATCH --job-name=hpcfem
#SBATCH --output=hpcfem-%j.log
#SBATCH --time=60
#SBATCH --signal=USR1@60
set -euo pipefail
# sbatch runs a copy of this file, so it cannot tell where its folder is.
: "${HPCFEM_SLURM:=$SLURM_SUBMIT_DIR/slurm}"
# shellcheck source=slurm/site.sh
source "$HPCFEM_SLURM/site.sh"

"${hpcfem_on_ranks[@]}" fit "$@" ${SLURM_ARRAY_TASK_ID:+--task "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT"}
