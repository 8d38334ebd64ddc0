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

# The signal reaches only this shell, and only while it is in `wait`.
"${hpcfem_on_ranks[@]}" run "$@" &
step=$! warned=false
trap 'warned=true; kill -USR1 "$step" 2>/dev/null || true' USR1
while kill -0 "$step" 2>/dev/null; do
    wait "$step" || true
done
status=0
wait "$step" || status=$?

# A step that is stopped outside assembly is aborted, and srun may then report a signal in place of 75.
if ((status == 75)) || { $warned && ((status > 128)); }; then
    if ((${SLURM_RESTART_COUNT:-0} >= HPCFEM_MOST_REQUEUES)); then
        echo "hpcfem: unfinished after $HPCFEM_MOST_REQUEUES requeues. Submit it again with a longer --time." >&2
        exit 75
    fi
    echo "hpcfem: requeueing job $SLURM_JOB_ID" >&2
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
