#!/usr/bin/env bash
# [-n RANKS] ARGUMENTS    the command line, as in: -n 2 run case.toml
# [-n RANKS] python FILE  a script
# lab                     JupyterLab, with the examples
# bash, jupyter, mpiexec  that program
set -euo pipefail

launcher=()
if [[ "${1:-}" == -n ]]; then
    if [[ ! "${2:-}" =~ ^[1-9][0-9]*$ ]]; then
        echo "-n needs a number of ranks, as in: -n 2 run case.toml" >&2
        exit 2
    fi
    launcher=(mpiexec -n "$2")
    shift 2
fi

if [[ ! -w . ]]; then
    echo "warning: user $(id -u) cannot write to $PWD." \
        "Start the container with --user \"\$(id -u):\$(id -g)\"," \
        "or under rootless Docker with --user 0:0." >&2
fi

case "${1:-}" in
lab)
    shift
    # A copy of the user's own, so that changes to the notebook outlive the container.
    [[ -e examples ]] || cp -r "$(dirname "$0")/../examples" . || true
    # All of the container's addresses, or no port could be published. The token stays on.
    exec jupyter lab --ip "${ADDRESS:-0.0.0.0}" --port "${PORT:-8888}" --port-retries 0 \
        --no-browser --allow-root "$@"
    ;;
python | python3)
    exec "${launcher[@]}" python3 "${@:2}"
    ;;
bash | sh | jupyter | mpiexec | mpirun | tumour-dolfinx)
    exec "${launcher[@]}" "$@"
    ;;
*)
    exec "${launcher[@]}" tumour-dolfinx "$@"
    ;;
esac
