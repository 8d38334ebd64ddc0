#!/usr/bin/env bash
# Submit a job from any folder, with the site's settings. Prints the id of the last job.
# No array here is ever empty, because before bash 4.4 an empty one counts as unset.
set -euo pipefail
HPCFEM_SLURM=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
export HPCFEM_SLURM
# shellcheck source=slurm/site.sh
source "$HPCFEM_SLURM/site.sh"

usage() {
    refuse "${1:-}usage: slurm/submit.sh [options of sbatch] model|requeue|study|fit MODEL.toml [options of hpcfem]"
}

submit() {
    local reply
    reply=$(sbatch "$@") || exit
    echo "${reply%%;*}"
}

# Everything before the model file, apart from the kind of job, is for sbatch.
kind='' folder=. exported=${SBATCH_EXPORT:-ALL} options=(--parsable) shared=(--parsable)
while (($#)) && [[ $1 == -* || -z $kind ]]; do
    word=$1
    shift
    if [[ $word != -* ]]; then
        kind=$word
        continue
    fi
    name=$(sbatch_option "$word")
    if [[ -n $name ]]; then
        case $word in
        --*=*) value=${word#*=} ;;
        -[!-]?*) value=${word:2} ;;
        *)
            (($#)) || refuse "$word needs a value."
            value=$1
            shift
            ;;
        esac
        word=--$name=$value
    fi
    case $name in
    chdir) folder=$value ;;
    export) exported=$value && continue ;;
    esac
    options+=("$word")
    # The merge of a study shares the account and queue of the rungs, but not their size.
    [[ ! $name =~ ^(account|partition|qos|chdir|clusters|reservation)$ ]] || shared+=("$word")
done
case $kind in
model | requeue | study | fit) (($#)) || usage ;;
'') usage ;;
*) usage "'$kind' is no kind of job. If it is an option's value, write --option=$kind. " ;;
esac
refuse_sbatch_options "$@"
(cd "$folder" 2>/dev/null && [[ -f $1 ]]) || refuse "there is no file $1. If that is an option's value, write --option=$1."

# Some sites pass a job none of the environment, but it must have these settings.
export HPCFEM_PYTHON HPCFEM_MPI_PLUGIN HPCFEM_MOST_REQUEUES
settings=HPCFEM_SLURM,HPCFEM_PYTHON,HPCFEM_MPI_PLUGIN,HPCFEM_MOST_REQUEUES
case $exported in
ALL | all) ;;
NONE | none | NIL) exported=$settings ;;
*) exported=$exported,$settings ;;
esac
options+=(--export="$exported")
shared+=(--export="$exported")

case $kind in
model | requeue)
    submit "${options[@]}" "$HPCFEM_SLURM/$kind.sbatch" "$@"
    ;;
study)
    rungs=$(cd "$folder" && "${hpcfem[@]}" converge "$@" --list | wc -l)
    array=$(submit --array="1-$((rungs))" "${options[@]}" "$HPCFEM_SLURM/array.sbatch" "$@")
    submit --dependency="afterany:$array" "${shared[@]}" "$HPCFEM_SLURM/merge.sbatch" converge "$@"
    ;;
fit)
    array=$(submit --array="1-$HPCFEM_FIT_TASKS" "${options[@]}" "$HPCFEM_SLURM/fit.sbatch" "$@")
    submit "${options[@]}" --dependency="afterany:$array" "$HPCFEM_SLURM/fit.sbatch" "$@"
    ;;
esac
