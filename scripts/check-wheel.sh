#!/usr/bin/env bash
# Installs the built wheel in an environment of its own, and uses it outside the checkout.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
"${1:-python3}" -m venv "$scratch/env"
cd "$scratch"
env/bin/pip install --quiet build
env/bin/python -m build --outdir dist "$root" >build.log 2>&1 || { cat build.log; exit 1; }
env/bin/pip install --quiet --no-compile "$(echo dist/*.whl)[qt]"

scan=${OCTLAYERS_DATA:-$root/../shared/data}/spectralis/line.vol
[ -e "$scan" ] || scan=$root/sample_data/phantom.npz
env/bin/npe2 validate --imports napari-oct-layers | tee validation.txt
grep -q "valid!" validation.txt
for model in macula gaussian; do
  env/bin/octlayers segment "$scan" --model $model -o $model.npz
done
env/bin/python -c '
from importlib.resources import files
from octlayers.analysis.change.noise import factors
from octlayers.compute.cuda import kernel_source
from octlayers.training.phantom import sample_path
assert factors() and kernel_source() and sample_path().exists() and (files("octlayers.batch.report") / "report.html").is_file()'
echo "The wheel works."
