#!/usr/bin/env bash
# One model, which checkpoints and requeues itself at the time limit. Usage: as for model.sbatch.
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
    HPCFEM_SLURM=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's|^ *Command=\(.*\)/requeue.sbatch.*|\1|p' | uniq)
# shellcheck source=slurm/site.sh
source "$HPCFEM_SLURM/site.sh"
refuse_sbatch_options "$@"

run_or_requeue run "$@"
