#!/bin/sh
cd "$(dirname "$0")" || exit
export OMP_NUM_THREADS=1
export OPENBLAS_NUM_THREADS=1
export MKL_NUM_THREADS=1
export NUMBA_NUM_THREADS=1
exec /usr/bin/sh program.sh tiled 4
