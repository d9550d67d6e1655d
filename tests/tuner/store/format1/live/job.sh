#!/bin/sh
# The production run of live, with way=tiled tile=2.
# It runs in a new folder below the current one, or in the folder given as its argument.
tune_folder=${1-}
set --
set -eu
folder=${tune_folder:-$(mktemp -d ./live-XXXXXX)}
mkdir -p -- "$folder"
cd -- "$folder"
echo "Running in $PWD" >&2
[ ! -e ./program.sh ] || { echo ./program.sh "exists; give an empty folder" >&2; exit 2; }
cp -RL /project/program.sh ./program.sh
export OMP_NUM_THREADS=1
export OPENBLAS_NUM_THREADS=1
export MKL_NUM_THREADS=1
export NUMBA_NUM_THREADS=1
exec /usr/bin/sh program.sh tiled 2
