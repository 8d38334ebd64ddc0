#!/usr/bin/env bash
# One rung of a convergence study. slurm/submit.sh study submits it as a job array.
#SBATCH --job-name=hpcfem-rung
#SBATCH --output=hpcfem-%A-%a.log
#SBATCH --time=60
#SBATCH --signal=USR1@60
set -euo pipefail
# sbatch runs a copy of this file, so its folder has to be looked for.
: "${HPCFEM_SLURM:=$SLURM_SUBMIT_DIR/slurm}"
[[ -f $HPCFEM_SLURM/site.sh ]] ||
    HPCFEM_SLURM=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's|^ *Command=\(.*\)/array.sbatch.*|\1|p' | uniq)
# shellcheck source=slurm/site.sh
source "$HPCFEM_SLURM/site.sh"
refuse_sbatch_options "$@"

"${hpcfem_on_ranks[@]}" converge "$@" --rung "$SLURM_ARRAY_TASK_ID"
