#!/usr/bin/env bash
# Run the main job and the quick tests with the lowest versions that pyproject.toml allows.
#   test_floors.sh [pytest arguments]
set -euo pipefail
cd "$(dirname "$0")/.."

uv=$PWD/.venv/bin/uv
python=${PYTHON:-$PWD/.venv/bin/python}
source scripts/scratch_copy.sh
"$uv" venv --quiet --python "$python" "$scratch/env"
source "$scratch/env/bin/activate"

# Only our own floors are on trial, so the test tools are fitted around them afterwards.
"$uv" pip compile --quiet --resolution lowest-direct --extra binary --extra notebook \
    --no-deps --no-annotate --no-header pyproject.toml | tee floors.txt
"$uv" pip install --quiet --constraint floors.txt ".[binary,notebook,dev]"
python scripts/main_job.py
python -m pytest --numprocesses 2 --dist worksteal "$@"
