#!/usr/bin/env bash
# Trains a bundled model on the training eyes: bash recipes/train.sh gaussian|macula DATA
# DATA holds miami/ and duke/, as docs/models.md describes.
set -euo pipefail
model=$1 data=$2
root=$(cd "$(dirname "$0")/.." && pwd)
export OMP_NUM_THREADS=1 # PyTorch's sums depend on the number of threads

miami="Miami data: Tian, Varga, Somfai, Lee, Smiddy and Cabrera DeBuc, PLoS ONE 10(8):e0133908, 2015 (CC BY 4.0)."
duke="Duke data: Chiu, Allingham, Mettu, Cousins, Izatt and Farsiu, Biomedical Optics Express 6(4):1172, 2015 (for research use)."
common=("$data"/miami/subject0{1,2,5,6,7,8}.npz --same-eye "$data"/miami/subject0{1,8}.npz
  --folds 5 --seed 0 -o "$root/src/octlayers/model/bundled/$model.npz")

case $model in
  gaussian) octlayers train "${common[@]}" --credit "$miami" ;;
  macula)
    octlayers train "${common[@]}" --diseased "$data"/duke/subject0{1..5}.npz \
      --appearance network --steps 16000 --no-retina "$root/recipes/optic_discs.csv" \
      --checkpoints "${CHECKPOINTS:-$root/checkpoints}" --credit "$miami $duke" ;;
  *) echo "The model must be gaussian or macula." >&2; exit 2 ;;
esac
