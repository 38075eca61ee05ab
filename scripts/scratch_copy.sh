# Sourced in the checkout. Moves into a copy of its files under $scratch, which is deleted on exit,
# so that another environment's builds and caches stay out of the checkout.
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
mkdir "$scratch/source"
git ls-files -z --cached --others --exclude-standard |
    tar --create --null --ignore-failed-read --files-from - | tar --extract -C "$scratch/source"
cd "$scratch/source"
unset PYTHONPATH
export XDG_CACHE_HOME=$scratch/cache
