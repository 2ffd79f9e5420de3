#!/usr/bin/env bash
# Build the current PETSc from PyPI into a virtual environment, without root, and install parskel there.
#
# Usage: launch/build-petsc.sh [FOLDER], by default .venv-petsc. It needs Python 3.11+, a C compiler, make and the
# BLAS and LAPACK development files. With MPICC set it builds on that MPI, and otherwise on MPICH from PyPI.
set -euo pipefail
cd "$(dirname "$0")/.."
venv=${1:-.venv-petsc}
"${PYTHON:-python3}" -m venv "$venv"
. "$venv/bin/activate"
unset PETSC_DIR PETSC_ARCH

pip install --quiet --upgrade pip setuptools wheel cython patchelf numba
if [ -n "${MPICC:-}" ]; then
    pip install --quiet --no-binary mpi4py mpi4py
else
    pip install --quiet mpich mpi4py
    export MPICC=$VIRTUAL_ENV/bin/mpicc
fi
# Left alone, PETSc's build turns CUDA on wherever it finds nvcc.
export PETSC_CONFIGURE_OPTIONS="--with-fc=0 --with-cxx=0 --with-x=0 --with-cuda=0 ${PETSC_CONFIGURE_OPTIONS:-}"
echo "build-petsc: compiling PETSc, which takes a quarter of an hour of processor time" >&2
# A cached wheel may have been built on another MPI.
pip install --quiet --no-build-isolation --no-cache-dir petsc
# Without this, Debian's Python links a system MPI in place of the one in the environment.
LDFLAGS="-L$VIRTUAL_ENV/lib ${LDFLAGS:-}" pip install --quiet --no-build-isolation --no-cache-dir petsc4py
VENV=$venv launch/setup.sh
