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
# shellcheck disable=SC2034  # used by the scripts that read this file
hpcfem_on_ranks=(srun --mpi="$(mpi_plugin)" --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" --export=ALL --kill-on-bad-exit "${hpcfem[@]}")
