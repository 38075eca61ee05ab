#!/usr/bin/env bash
# Build the image with Docker or, where no Docker engine runs, with buildah.
# BASE names the base image. BASE=debootstrap makes one from Debian's packages, with no registry.
# PLATFORM names another processor than x86-64, for a base that has DOLFINx and gmsh of its own.
set -euo pipefail
cd "$(dirname "$0")/.."

if docker info >/dev/null 2>&1; then
    engine=docker
    export DOCKER_BUILDKIT=1 # for RUN --mount; before version 23 it is off by default
elif command -v buildah >/dev/null; then
    engine=buildah
    source docker/buildah-settings.sh
else
    echo "Building the image needs a running Docker engine, or buildah." >&2
    exit 1
fi

make_base() {
    root=$(mktemp -d)
    trap 'rm -rf --one-file-system "$root"' EXIT
    chmod 755 "$root"
    debootstrap --variant=minbase trixie "$root" >/dev/null
    rm -f "$root"/var/cache/apt/archives/*.deb
    if [[ $engine == docker ]]; then
        tar -C "$root" -c . | docker import - "$1"
    else
        container=$(buildah from scratch)
        buildah add --quiet "$container" "$root" /
        buildah config --env PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$container"
        buildah commit --quiet --rm "$container" "$1"
    fi
}

if [[ "${BASE:-}" == debootstrap ]]; then
    BASE=localhost/tumour-dolfinx-base
    "$engine" inspect --type image "$BASE" >/dev/null 2>&1 || make_base "$BASE"
fi

options=(--file docker/Dockerfile --tag "${IMAGE:-tumour-dolfinx}")
# The wheels of DOLFINx and gmsh exist for x86-64 alone, which Apple Silicon emulates.
options+=(--platform "${PLATFORM:-linux/amd64}")
[[ -z "${BASE:-}" ]] || options+=(--build-arg "BASE=$BASE")
[[ ! -f "${PIP_CERT:-}" ]] || options+=(--secret "id=certificates,src=$PIP_CERT")
[[ $engine == docker ]] || options+=(--layers --force-rm)
"$engine" build "${options[@]}" .
