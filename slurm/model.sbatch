#!/usr/bin/env bash
# One model. Usage: sbatch [options] slurm/model.sbatch MODEL.toml [options of hpcfem run]
#SBATCH --job-name=hpcfem
#SBATCH --output=hpcfem-%j.log
#SBATCH --time=60
#SBATCH --signal=USR1@60
set -euo pipefail
# sbatch runs a copy of this file, so it cannot tell where its folder is.
: "${HPCFEM_SLURM:=$SLURM_SUBMIT_DIR/slurm}"
# shellcheck source=slurm/site.sh
source "$HPCFEM_SLURM/site.sh"

"${hpcfem_on_ranks[@]}" run "$@"
