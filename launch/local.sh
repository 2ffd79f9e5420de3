# Source this to use .venv, and to let Open MPI start more ranks than this machine has cores, as root too.
. "${VENV:-$(dirname "${BASH_SOURCE[0]:-$0}")/../.venv}/bin/activate"
export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
export OMPI_MCA_mpi_yield_when_idle=1
if [ "$(id -u)" = 0 ]; then
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
fi
