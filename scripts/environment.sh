# shellcheck shell=bash
# Set-up shared by run.sh and test.sh. Every step is skipped once it is done, and reports on standard error.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv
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
    "$base" -m venv --clear "$venv"
}

# Usage: install_package [EXTRA]. The stamp holds the checkout's path and setup.cfg, so a move or an edit reinstalls.
install_package() {
    local extra=${1:-} wanted
    local stamp=$venv/installed-${extra:-base}
    wanted=$root$(<"$root/setup.cfg")
    [[ -x $python && -f $stamp && $(<"$stamp") == "$wanted" ]] && return
    [[ -x $python && -x $venv/bin/pip ]] || make_venv
    say "installing hpcfem${extra:+[$extra]} into $venv"
    "$python" -m pip install --quiet --prefer-binary --editable "$root${extra:+[$extra]}" >&2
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

build_mpi_stack() {
    local stack=$1 pip=("$1/bin/python" -m pip install --quiet)
    { command -v cc && command -v make; } >/dev/null || need_system_package build-essential "building PETSc"
    "$python" -c 'import os, sys, sysconfig; sys.exit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))' ||
        need_system_package python3-dev "building petsc4py"
    [[ -n ${PETSC_DIR:-} ]] || links_lapack || need_system_package libopenblas-dev "building PETSc"
    say "building MPI and PETSc support in $stack (about six minutes, once a machine)"
    "$python" -m venv --clear "$stack"
    "${pip[@]}" setuptools wheel cython patchelf numpy mpi4py
    command -v mpicc >/dev/null || "${pip[@]}" mpich
    # pip's own cache is not used: a PETSc wheel is tied to the path of the MPI that it was built against.
    pip+=(--no-build-isolation --no-cache-dir --no-deps)
    if [[ -n ${PETSC_DIR:-} ]]; then
        petsc_version=$(awk '$2 ~ /^PETSC_VERSION_(MAJOR|MINOR)$/ { print $3 }' "$PETSC_DIR/include/petscversion.h" | paste -sd.)
    else
        PATH=$stack/bin:$PATH PETSC_CONFIGURE_OPTIONS="--with-cxx=0 --with-fc=0 --with-x=0 --with-cuda=0 --with-cudac=0 \
            --with-make-np=$(getconf _NPROCESSORS_ONLN) COPTFLAGS=-O1" "${pip[@]}" "petsc==$petsc_version.*"
    fi
    PATH=$stack/bin:$PATH CFLAGS=-O0 "${pip[@]}" "petsc4py==$petsc_version.*"
    touch "$stack/complete"
}

# Uses the site's MPI (mpicc on PATH) and PETSc (PETSC_DIR) where they exist, and sets $mpiexec.
install_mpi() {
    local key stack site='import sysconfig; print(sysconfig.get_path("purelib"))'
    key=$({ "$python" -VV; readlink -f "$python"; command -v mpicc || true; echo "${PETSC_DIR:-} ${PETSC_ARCH:-}"; } | cksum)
    stack=${XDG_CACHE_HOME:-$HOME/.cache}/hpcfem/petsc-$petsc_version-${key%% *}
    [[ -f $stack/complete ]] || build_mpi_stack "$stack" >&2
    # The .pth file puts the stack on .venv's path, and shows mpi4py the MPI library that the stack holds, if any.
    "$stack/bin/python" - >"$("$python" -c "$site")/hpcfem-mpi.pth" <<'END'
import glob, sys, sysconfig
print(sysconfig.get_path("purelib"))
for library in sorted(glob.glob(glob.escape(sys.prefix) + "/lib/libmpi.*[0-9]*"))[:1]:
    print(f"import os; os.environ.setdefault('MPI4PY_LIBMPI', {library!r})")
END
    mpiexec=$stack/bin/mpiexec
    [[ -x $mpiexec ]] || mpiexec=$(command -v mpiexec) || fail "mpicc is on PATH but mpiexec is not. Load your MPI module."
    # A wrapper, so that activating .venv gives the launcher that matches the library.
    printf '#!/usr/bin/env bash\nexec %q "$@"\n' "$mpiexec" >"$venv/bin/mpiexec.new"
    chmod +x "$venv/bin/mpiexec.new"
    [[ $mpiexec == "$venv/bin/mpiexec" ]] || mv "$venv/bin/mpiexec.new" "$venv/bin/mpiexec"
}
