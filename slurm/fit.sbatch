#!/usr/bin/env bash
# A fit, or as a task of a job array one share of its first grid. See slurm/submit.sh fit.
#SBATCH --job-name=hpcfem
#SBATCH --output=hpcfem-%j.log
#SBATCH --time=60
#SBATCH --signal=USR1@60
set -euo pipefail
# sbatch runs a copy of this file, so its folder has to be looked for.
: "${HPCFEM_SLURM:=$SLURM_SUBMIT_DIR/slurm}"
[[ -f $HPCFEM_SLURM/site.sh ]] ||
    HPCFEM_SLURM=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's|^ *Command=\(.*\)/fit.sbatch.*|\1|p' | uniq)
# shellcheck source=slurm/site.sh
source "$HPCFEM_SLURM/site.sh"
refuse_sbatch_options "$@"

"${hpcfem_on_ranks[@]}" fit "$@" ${SLURM_ARRAY_TASK_ID:+--task "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT"}
