# Sourced by the batch jobs. Load your site's modules here, or activate an environment of your own.
# module load openmpi petsc python
. "${PARSKEL_VENV:-$PARSKEL_HOME/.venv}/bin/activate"
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
