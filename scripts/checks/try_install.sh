#!/usr/bin/env bash
# Install from a wheel, or from a git URL, into a new environment, and run outside the checkout.
set -euo pipefail
source=$1 python=$2 checkout=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

"$python" -m venv "$scratch/env"
pip=("$scratch/env/bin/python" -m pip -q --disable-pip-version-check)
if [[ $source == wheel ]]; then
    mkdir "$scratch/copy"  # building in the checkout would leave a build folder there
    cp -r pyproject.toml setup.py README.md LICENSE conf ensemble_ctl "$scratch/copy"
    "${pip[@]}" wheel --no-deps --wheel-dir "$scratch" "$scratch/copy"
    "${pip[@]}" install --no-compile "$scratch"/*.whl
else
    "${pip[@]}" install --no-compile "git+file://$checkout"
fi

mkdir "$scratch/elsewhere"
cd "$scratch/elsewhere"
PATH=$scratch/env/bin:$PATH
ensemble-ctl system=nmr_excitation optimizer=adam iterations=200 engine=simd output=run
test -s run/robustness.png
ensemble-ctl export run format=bruker output=shape
ensemble-ctl new own.yaml
ensemble-ctl -m system_file=own.yaml experiment=best restarts=1,2 iterations=20 plots=false
if ensemble-ctl export run format=pulseq output=shape.seq 2>message; then exit 1; fi
grep -F 'pip install' message
