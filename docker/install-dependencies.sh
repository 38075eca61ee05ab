#!/usr/bin/env bash
# The image's first layer: all that tumour_dolfinx needs, and DOLFINx unless the base has it.
set -euo pipefail
cd "$(dirname "$0")"

export DEBIAN_FRONTEND=noninteractive PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
[[ ! -s /run/secrets/certificates ]] || export PIP_CERT=/run/secrets/certificates

compiler=(gcc libc6-dev python3-dev)
gmsh=(libfontconfig1 libgl1 libglu1-mesa libgomp1 libx11-6 libxcursor1 libxext6 libxfixes3 libxft2
    libxinerama1 libxrender1)
pictures=(libegl1 libosmesa6)
apt-get update -qq
apt-get install -qq --no-install-recommends ca-certificates python3-venv \
    "${compiler[@]}" "${gmsh[@]}" "${pictures[@]}" >/dev/null
apt-get clean
rm -rf /var/lib/apt/lists/*

if python3 -c 'import importlib.util, sys; sys.exit(not importlib.util.find_spec("dolfinx"))'; then
    # Not the lock file: the base's DOLFINx was built against the base's NumPy and MPI.
    python3 -c '
import tomllib
project = tomllib.load(open("pyproject.toml", "rb"))["project"]
print("setuptools>=77", *project["dependencies"], *project["optional-dependencies"]["notebook"], sep="\n")
' >requirements.txt
    python3 -m pip install --quiet --break-system-packages --requirement requirements.txt
elif [[ $(uname -m) != x86_64 ]]; then
    echo "DOLFINx and gmsh have no wheels for $(uname -m): build with --platform linux/amd64." >&2
    exit 1
else
    python3 -m venv /opt/venv
    /opt/venv/bin/pip install --quiet --no-deps --require-hashes --requirement requirements.lock
    /opt/venv/bin/pip uninstall --quiet --yes hypothesis import-linter mypy ruff simpleitk uv
fi
