#!/usr/bin/env bash
# A fit of maps, stars or profiles. Ranks share its scan and save each model, and it requeues itself at the time limit.
# Usage: sbatch --ntasks=16 slurm/fit.sbatch FIT.toml [options of hpcfem fit]
# As a task of a job array it does one share of the scan's first round. See slurm/submit.sh fit.
#SBATCH --job-name=hpcfem
#SBATCH --output=hpcfem-%j.log
#SBATCH --open-mode=append
#SBATCH --time=60
#SBATCH --requeue
#SBATCH --signal=B:USR1@180
set -euo pipefail
# sbatch runs a copy of this file, so its folder has to be looked for.
: "${HPCFEM_SLURM:=$SLURM_SUBMIT_DIR/slurm}"
[[ -f $HPCFEM_SLURM/site.sh ]] ||
    HPCFEM_SLURM=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's|^ *Command=\(.*\)/fit.sbatch.*|\1|p' | uniq)
# shellcheck source=slurm/site.sh
source "$HPCFEM_SLURM/site.sh"
refuse_sbatch_options "$@"

run_or_requeue fit "$@" ${SLURM_ARRAY_TASK_ID:+--task "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT"}
