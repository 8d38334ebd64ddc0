# shellcheck shell=bash
# Site settings. Every script in this folder reads them, and nothing else needs editing.

# Load what hpcfem was installed against, for example:
#   module load openmpi petsc python

# sbatch reads its defaults from variables such as these, when the job is submitted by slurm/submit.sh:
#   export SBATCH_ACCOUNT=my-project SBATCH_PARTITION=compute

# The interpreter that has hpcfem, mpi4py and petsc4py.
: "${HPCFEM_PYTHON:=$HPCFEM_SLURM/../.venv/bin/python}"
# The srun plugin that suits the MPI library: pmi2 for MPICH and Intel MPI, pmix for Open MPI. See srun --mpi=list.
: "${HPCFEM_MPI_PLUGIN:=pmi2}"
# How many times a job may requeue itself.
: "${HPCFEM_MOST_REQUEUES:=20}"
# The tasks of the job array that shares out a fit.
: "${HPCFEM_FIT_TASKS:=8}"

if [[ ! -x $HPCFEM_PYTHON ]]; then
    echo "hpcfem: there is no interpreter $HPCFEM_PYTHON. Install hpcfem, or set HPCFEM_PYTHON in slurm/site.sh." >&2
    exit 2
fi
hpcfem=("$HPCFEM_PYTHON" -m hpcfem)
# Some versions of srun do not inherit --cpus-per-task from the job.
# shellcheck disable=SC2034  # used by the scripts that read this file
hpcfem_on_ranks=(srun --mpi="$HPCFEM_MPI_PLUGIN" --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" --kill-on-bad-exit "${hpcfem[@]}")
