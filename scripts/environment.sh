# shellcheck shell=bash
# Set-up shared by the scripts of this folder. Every step is skipped once it is done, and reports on standard error.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${HPCFEM_VENV:-$root/.venv}
[[ $venv == /* ]] || venv=$PWD/$venv
python=$venv/bin/python
petsc_version=3.26

say() { printf 'hpcfem: %s\n' "$*" >&2; }
fail() { say "$@"; exit 1; }

# Root on a Debian-like system gets the package installed; anyone else is told its name.
need_system_package() {
    local package=$1 purpose=$2
    if [[ $(id -u) != 0 ]] || ! command -v apt-get >/dev/null; then
        fail "$purpose needs the system package $package (its name on Debian and Ubuntu). Install it and run this again."
    fi
    say "installing the system package $package"
    { apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$package"; } >&2 ||
        fail "could not install the system package $package, which $purpose needs."
}

make_venv() {
    local base=${PYTHON:-python3}
    "$base" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
        fail "Python 3.11 or later is needed. Install python3, or name an interpreter with PYTHON=/path/to/python."
    "$base" -c 'import ensurepip' 2>/dev/null || need_system_package python3-venv "a virtual environment"
    # --clear empties the folder, so it must be one that holds nothing else.
    [[ -z ${HPCFEM_VENV:-} || -f $venv/pyvenv.cfg || -z $(ls -A "$venv" 2>/dev/null) ]] ||
        fail "HPCFEM_VENV names $venv, which is neither empty nor a virtual environment. Name a new folder."
    "$base" -m venv --clear "$venv"
}

# Usage: install_package [EXTRA [REQUIREMENT...]].
# The stamp holds the checkout's path and setup.cfg, so a move or an edit reinstalls.
install_package() {
    local extra=${1:-} wanted
    local stamp=$venv/installed-${extra:-base}
    wanted=$root$(<"$root/setup.cfg")
    [[ -x $python && -f $stamp && $(<"$stamp") == "$wanted" ]] && return
    [[ -x $python && -x $venv/bin/pip ]] || make_venv
    say "installing hpcfem${extra:+[$extra]} into $venv"
    "$python" -m pip install --quiet --prefer-binary --editable "$root${extra:+[$extra]}" "${@:2}" >&2
    printf '%s' "$wanted" | tee "$venv/installed-base" >"$stamp"
}

links_lapack() {
    local libraries
    for libraries in -lopenblas "-llapack -lblas"; do
        # shellcheck disable=SC2086  # the words are separate flags
        echo 'void dgetrf_(void); int main(void) { dgetrf_(); }' | cc -x c - -o /dev/null $libraries 2>/dev/null && return
    done
    return 1
}

# The major and minor version of the PETSc in PETSC_DIR.
site_petsc_version() {
    local header=$PETSC_DIR/include/petscversion.h
    [[ -f $header ]] || fail "PETSC_DIR is $PETSC_DIR, which has no include/petscversion.h. Mend it, or unset it to have PETSc built."
    awk '$2 ~ /^PETSC_VERSION_(MAJOR|MINOR)$/ { print $3 }' "$header" | paste -sd.
}

# Usage: build_mpi_stack FOLDER MPICC. With no MPICC, MPICH is installed too.
build_mpi_stack() {
    local stack=$1 mpicc=$2 pip=("$1/bin/python" -m pip install --quiet) version=$petsc_version tools=(setuptools cython)
    if [[ -n ${PETSC_DIR:-} ]]; then
        version=$(site_petsc_version)
        # A release of petsc4py breaks with the Cython and setuptools that come after it.
        ((${version#*.} >= ${petsc_version#*.})) || tools=("setuptools<75" "cython<3.1")
    fi
    { command -v cc && command -v make; } >/dev/null || need_system_package build-essential "building PETSc"
    "$python" -c 'import os, sys, sysconfig; sys.exit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))' ||
        need_system_package python3-dev "building petsc4py"
    [[ -n ${PETSC_DIR:-} ]] || links_lapack || need_system_package libopenblas-dev "building PETSc"
    say "building MPI and PETSc support in $stack (up to six minutes, once a machine)"
    "$python" -m venv --clear "$stack"
    "${pip[@]}" "${tools[@]}" wheel patchelf numpy
    if [[ -n $mpicc ]]; then
        # Built here, mpi4py is linked to this MPI. Its wheel would load whichever one it found first.
        MPICC=$mpicc CFLAGS=-O0 "${pip[@]}" --no-cache-dir --no-binary mpi4py mpi4py
    else
        "${pip[@]}" mpich mpi4py
    fi
    # pip's own cache is not used: a PETSc wheel is tied to the path of the MPI that it was built against.
    pip+=(--no-build-isolation --no-cache-dir --no-deps)
    if [[ -z ${PETSC_DIR:-} ]]; then
        PATH=$stack/bin:$PATH PETSC_CONFIGURE_OPTIONS="--with-cxx=0 --with-fc=0 --with-x=0 --with-cuda=0 --with-cudac=0 \
            --with-make-np=$(getconf _NPROCESSORS_ONLN) COPTFLAGS=-O1" "${pip[@]}" "petsc==$version.*"
    fi
    PATH=$stack/bin:$PATH CFLAGS=-O0 "${pip[@]}" "petsc4py==$version.*"
    touch "$stack/complete"
}

# Usage: stack_folder MPICC. Where the build for this interpreter, MPI and PETSc is kept.
stack_folder() {
    local key
    key=$({
        "$python" -VV
        readlink -f "$python"
        [[ -z $1 ]] || echo "$1 $(readlink -f "$1")"
        echo "${PETSC_DIR:-} ${PETSC_ARCH:-}"
    } | cksum)
    echo "${XDG_CACHE_HOME:-$HOME/.cache}/hpcfem/petsc-$petsc_version-${key%% *}"
}

# The site's mpicc, or nothing if MPICH from pip is to be used. HPCFEM_MPI=site or mpich makes the choice.
chosen_mpicc() {
    local mpicc
    mpicc=$(command -v mpicc) || true
    case ${HPCFEM_MPI:-} in
    mpich) mpicc= ;;
    site) [[ -n $mpicc ]] || fail "HPCFEM_MPI is site, but there is no mpicc on PATH. Load your MPI module." ;;
    # A system package often brings an MPI along. That is no reason to give up an MPICH that is already built.
    "") [[ $mpicc != /usr/bin/mpicc || -n ${PETSC_DIR:-} || ! -f $(stack_folder "")/complete ]] || mpicc= ;;
    *) fail "HPCFEM_MPI is $HPCFEM_MPI. Make it site or mpich, or unset it." ;;
    esac
    [[ -n $mpicc || -z ${PETSC_DIR:-} ]] ||
        fail "PETSC_DIR is set, and that PETSc needs the MPI that it was built with. Put its mpicc on PATH, or unset PETSC_DIR."
    echo "$mpicc"
}

# Uses the site's MPI (mpicc on PATH) and PETSc (PETSC_DIR) where they exist, and sets $mpiexec.
install_mpi() {
    local mpicc stack site='import sysconfig; print(sysconfig.get_path("purelib"))'
    mpicc=$(chosen_mpicc)
    stack=$(stack_folder "$mpicc")
    [[ -f $stack/complete ]] || build_mpi_stack "$stack" "$mpicc" >&2
    # The .pth file puts the stack on .venv's path, and shows mpi4py the MPI library that the stack holds, if any.
    "$stack/bin/python" - >"$("$python" -c "$site")/hpcfem-mpi.pth" <<'END'
import glob, sys, sysconfig
print(sysconfig.get_path("purelib"))
for library in sorted(glob.glob(glob.escape(sys.prefix) + "/lib/libmpi.*[0-9]*"))[:1]:
    print(f"import os; os.environ.setdefault('MPI4PY_LIBMPI', {library!r})")
END
    mpiexec=$stack/bin/mpiexec
    [[ -x $mpiexec ]] || mpiexec=${mpicc%/*}/mpiexec
    [[ -x $mpiexec ]] || mpiexec=$(command -v mpiexec) || fail "mpicc is on PATH but mpiexec is not. Load your MPI module."
    # A wrapper, so that activating .venv gives the launcher that matches the library.
    printf '#!/usr/bin/env bash\nexec %q "$@"\n' "$mpiexec" >"$venv/bin/mpiexec.new"
    chmod +x "$venv/bin/mpiexec.new"
    [[ $mpiexec == "$venv/bin/mpiexec" ]] || mv "$venv/bin/mpiexec.new" "$venv/bin/mpiexec"
}

# Follows install_mpi, so a test that cannot find MPI fails instead of skipping.
# The tests start Python some hundreds of times, and without stored bytecode each start would compile the package anew.
run_pytest() {
    PATH=$venv/bin:$PATH HPCFEM_REQUIRE_MPI=1 OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE='' \
        "$python" -m pytest --numprocesses=2 --dist=loadfile --no-loadscope-reorder "$@"
}
