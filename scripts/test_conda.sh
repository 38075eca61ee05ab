#!/usr/bin/env bash
# Build environment.yml with micromamba, and run the main job in it.
#   test_conda.sh MPI DOLFINX [pytest arguments]     as in: test_conda.sh openmpi 0.11
# With pytest arguments, those tests run there too.
set -euo pipefail
cd "$(dirname "$0")/.."
mpi=$1 dolfinx=$2
shift 2

command -v micromamba >/dev/null || {
    echo "This needs micromamba, from the Mamba project, on the path." >&2
    exit 1
}
source scripts/scratch_copy.sh
sed -i -e "s/- mpich\$/- $mpi/" -e "s/- fenics-dolfinx=.*/- fenics-dolfinx=$dolfinx/" environment.yml
micromamba create --yes --quiet --prefix "$scratch/env" --file environment.yml

inside() { micromamba run --prefix "$scratch/env" "$@"; }
inside python -c '
import sys
from mpi4py import MPI
import dolfinx
found = MPI.get_vendor()[0].lower().replace(" ", ""), dolfinx.__version__.rsplit(".", 1)[0]
assert found == tuple(sys.argv[1:]), f"the environment holds {found}"' "$mpi" "$dolfinx"
inside python scripts/main_job.py
if (($#)); then
    inside python -m pip install --quiet ".[dev]"
    inside python -m pytest --numprocesses 2 --dist worksteal "$@"
fi
