#!/usr/bin/env bash
# Create .venv with parskel and a parallel stack. Usage: launch/setup.sh [EXTRA...], such as `test` or `lint`.
#
# A Python that already has mpi4py and petsc4py ($PYTHON, the one on PATH, or the system's) is used as it is.
# Otherwise MPI and PETSc come from the distribution. $VENV names another folder than .venv.
set -euo pipefail
cd "$(dirname "$0")/.."
venv=${VENV:-.venv}
extras=(mpi "$@")
packages=(python3-petsc4py python3-mpi4py python3-numpy python3-venv libpetsc-real-dev openmpi-bin libopenblas0-pthread)

say() { echo "setup: $*" >&2; }
fail() { say "$*"; exit 1; }
recent() { "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; }
has_stack() { recent "$1" && "$1" -c 'import mpi4py, petsc4py.lib; petsc4py.lib.ImportPETSc()' 2>/dev/null; }
stamp() { echo "$venv/.has-$1-$({ pwd; cat pyproject.toml; } | cksum | cut -d' ' -f1)"; }

find_python() {
    for python in ${PYTHON:-python3 /usr/bin/python3}; do
        has_stack "$python" && return
    done
    return 1
}

install_packages() {
    command -v apt-get >/dev/null || fail "no Python 3.11+ with petsc4py, and no apt-get: see docs/install.md"
    local as_root=()
    if [ "$(id -u)" != 0 ]; then
        command -v sudo >/dev/null || fail "installing $* needs root or sudo; docs/install.md has a way without"
        as_root=(sudo)
    fi
    say "installing from the distribution: $*"
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

create_venv() {
    if ! find_python; then
        [ -z "${PYTHON:-}" ] || fail "$PYTHON is not a Python 3.11+ that imports mpi4py and petsc4py"
        install_packages "${packages[@]}"
        recent /usr/bin/python3 || fail "this distribution's Python is older than 3.11: see docs/install.md"
        find_python || fail "petsc4py does not import; unset PETSC_DIR and PETSC_ARCH if they are set"
    elif ! "$python" -c 'import ensurepip' 2>/dev/null; then
        install_packages python3-venv
    fi
    say "creating $venv on the MPI and PETSc of $(command -v "$python")"
    "$python" -m venv --system-site-packages "$venv"
    rm -f "$venv"/.has-*
    if ! has_stack "$venv/bin/python"; then  # The stack is itself in a virtual environment, which is not inherited.
        local where='import sysconfig; print(sysconfig.get_path("platlib"))'
        "$python" -c "$where" >"$("$venv/bin/python" -c "$where")/parallel-stack.pth"
    fi
}

has_stack "$venv/bin/python" && [ -x "$venv/bin/pip" ] || create_venv
missing=()
for extra in "${extras[@]}"; do
    [ -e "$(stamp "$extra")" ] || missing+=("$extra")
done
if [ ${#missing[@]} != 0 ]; then
    wanted=".[$(IFS=,; echo "${extras[*]}")]"
    say "installing $wanted into $venv"
    # petsc4py was compiled against this NumPy, so pip must not replace it.
    numpy=$("$venv/bin/python" -c 'import numpy; print(numpy.__version__)')
    "$venv/bin/python" -m pip install --quiet "numpy==$numpy" --editable "$wanted"
    say "compiling the kernels, and trying MPI"
    "$venv/bin/python" -m compileall -q parskel partition
    PATH=$(cd "$venv/bin" && pwd):$PATH "$venv/bin/python" -m parskel doctor --compile
    for extra in "${missing[@]}"; do
        touch "$(stamp "$extra")"
    done
fi
