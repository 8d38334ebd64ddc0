# shellcheck shell=bash
# Site settings. Every script in this folder reads them, and nothing else needs editing.

# Load what hpcfem was installed against, for example:
set +u # The module command of many sites reads unset variables.
#   module load openmpi petsc python
set -u

# sbatch reads its defaults from variables such as these, when the job is submitted by slurm/submit.sh:
#   export SBATCH_ACCOUNT=my-project SBATCH_PARTITION=compute

# The interpreter that has hpcfem, mpi4py and petsc4py.
: "${HPCFEM_PYTHON:=$HPCFEM_SLURM/../.venv/bin/python}"
# The srun plugin that suits the MPI library; see srun --mpi=list. auto is pmix for Open MPI, and otherwise pmi2.
: "${HPCFEM_MPI_PLUGIN:=auto}"
# How many times a job may requeue itself.
: "${HPCFEM_MOST_REQUEUES:=20}"
# The tasks of the job array that shares out a fit.
: "${HPCFEM_FIT_TASKS:=8}"

# shellcheck source=slurm/common.sh
source "$HPCFEM_SLURM/common.sh"
