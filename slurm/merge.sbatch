#!/usr/bin/env bash
# The report of a job array. slurm/submit.sh makes it wait for every task, failed ones too.
#SBATCH --job-name=hpcfem-merge
#SBATCH --output=hpcfem-%j.log
#SBATCH --time=15
#SBATCH --ntasks=1
set -euo pipefail
# sbatch runs a copy of this file, so its folder has to be looked for.
: "${HPCFEM_SLURM:=$SLURM_SUBMIT_DIR/slurm}"
[[ -f $HPCFEM_SLURM/site.sh ]] ||
    HPCFEM_SLURM=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's|^ *Command=\(.*\)/merge.sbatch.*|\1|p' | uniq)
# shellcheck source=slurm/site.sh
source "$HPCFEM_SLURM/site.sh"

"${hpcfem[@]}" "$@" --merge
