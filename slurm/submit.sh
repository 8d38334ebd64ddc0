#!/usr/bin/env bash
# Submit a job from any folder, with the site's settings. Prints the id of the last job.
set -euo pipefail
HPCFEM_SLURM=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
export HPCFEM_SLURM
# shellcheck source=slurm/site.sh
source "$HPCFEM_SLURM/site.sh"

usage() {
    echo "usage: slurm/submit.sh model|requeue|study|fit [--sbatch-option=VALUE ...] MODEL.toml [options of hpcfem]" >&2
    exit 2
}

submit() {
    local reply
    reply=$(sbatch --parsable "$@") || exit
    echo "${reply%%;*}"
}

(($#)) || usage
kind=$1 options=()
shift
while [[ ${1:-} == -* ]]; do
    options+=("$1")
    shift
done
(($#)) || usage

case $kind in
model | requeue)
    submit "${options[@]}" "$HPCFEM_SLURM/$kind.sbatch" "$@"
    ;;
study)
    rungs=$("${hpcfem[@]}" converge "$@" --list | wc -l)
    array=$(submit --array="1-$((rungs))" "${options[@]}" "$HPCFEM_SLURM/array.sbatch" "$@")
    # The merge shares the account and queue of the rungs, but not their size.
    shared=()
    for option in "${options[@]}"; do
        [[ ! $option =~ ^--(account|partition|qos|chdir|clusters|reservation)= ]] || shared+=("$option")
    done
    submit --dependency="afterany:$array" "${shared[@]}" "$HPCFEM_SLURM/merge.sbatch" converge "$@"
    ;;
fit)
    array=$(submit --array="1-$HPCFEM_FIT_TASKS" "${options[@]}" "$HPCFEM_SLURM/fit.sbatch" "$@")
    submit --dependency="afterany:$array" "${options[@]}" "$HPCFEM_SLURM/fit.sbatch" "$@"
    ;;
*) usage ;;
esac
