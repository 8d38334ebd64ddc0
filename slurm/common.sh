# shellcheck shell=bash
# What the scripts of this folder share. site.sh reads it, after the site's settings.

refuse() {
    echo "hpcfem: $*" >&2
    exit 2
}

[[ -x $HPCFEM_PYTHON ]] || refuse "there is no interpreter $HPCFEM_PYTHON. Install hpcfem, or set HPCFEM_PYTHON in slurm/site.sh."
hpcfem=("$HPCFEM_PYTHON" -m hpcfem)

# The long name of a word such as -n4 or --ntasks, if it is one of sbatch's usual options that take a value.
sbatch_option() {
    local entry
    for entry in A:account a:array b:begin C:constraint c:cpus-per-task D:chdir d:dependency e:error J:job-name \
        M:clusters N:nodes n:ntasks o:output p:partition q:qos t:time w:nodelist x:exclude \
        export gres mail-type mail-user mem mem-per-cpu ntasks-per-node reservation signal; do
        if [[ ${1%%=*} == "--${entry#*:}" || ($entry == ?:* && $1 == -"${entry:0:1}"*) ]]; then
            echo "${entry#*:}"
            return
        fi
    done
}

# sbatch stops reading options at the script's name, so one that comes later would reach hpcfem.
refuse_sbatch_options() {
    local word name
    for word in "$@"; do
        [[ $word == -* ]] || continue
        name=$(sbatch_option "$word")
        # hpcfem has an --output of its own.
        [[ -z $name || $name == output ]] ||
            refuse "$word is an option of sbatch, and comes too late. Put it straight after sbatch or slurm/submit.sh."
    done
}

mpi_plugin() {
    local vendor='import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI; print(MPI.get_vendor()[0])'
    if [[ $HPCFEM_MPI_PLUGIN != auto ]]; then
        echo "$HPCFEM_MPI_PLUGIN"
    elif [[ $("$HPCFEM_PYTHON" -c "$vendor" 2>/dev/null) == "Open MPI" ]]; then
        echo pmix
    else
        echo pmi2
    fi
}

# Some versions of srun do not inherit --cpus-per-task. After sbatch --export=NONE, srun would drop the modules.
hpcfem_on_ranks=(srun --mpi="$(mpi_plugin)" --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" --export=ALL --kill-on-bad-exit "${hpcfem[@]}")

# Runs a command of hpcfem on the ranks, and ends the script. If the time limit stops it, the job is queued again.
# The script needs --requeue and --signal=B:USR1, whose signal reaches only this shell, and only while it is in `wait`.
run_or_requeue() {
    "${hpcfem_on_ranks[@]}" "$@" &
    local step=$! warned=false status=0 job=$SLURM_JOB_ID
    trap 'warned=true; kill -USR1 "$step" 2>/dev/null || true' USR1
    while kill -0 "$step" 2>/dev/null; do
        wait "$step" || true
    done
    wait "$step" || status=$?

    # A step that is stopped outside assembly is aborted, and srun may then report a signal in place of 75.
    if ((status == 75)) || { $warned && ((status > 128)); }; then
        if ((${SLURM_RESTART_COUNT:-0} >= HPCFEM_MOST_REQUEUES)); then
            echo "hpcfem: unfinished after $HPCFEM_MOST_REQUEUES requeues. Submit it again with a longer --time." >&2
            exit 75
        fi
        # One task of an array has the id of the whole, which would queue every task again.
        [[ -z ${SLURM_ARRAY_TASK_ID:-} ]] || job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
        echo "hpcfem: requeueing job $job" >&2
        scontrol requeue "$job"
    fi
    exit "$status"
}
