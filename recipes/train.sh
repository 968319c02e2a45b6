#!/usr/bin/env bash
# Trains a bundled model on the training eyes: bash recipes/train.sh gaussian|macula DATA
# DATA holds miami/, duke/ and the other folders that docs/models.md describes.
set -euo pipefail
model=$1 data=$2
root=$(cd "$(dirname "$0")/.." && pwd)
export OMP_NUM_THREADS=1 # PyTorch's sums depend on the number of threads
export LC_COLLATE=C      # and the folds on the order of the files

miami="Miami data: Tian, Varga, Somfai, Lee, Smiddy and Cabrera DeBuc, PLoS ONE 10(8):e0133908, 2015 (CC BY 4.0)."
duke="Duke data: Chiu, Allingham, Mettu, Cousins, Izatt and Farsiu, Biomedical Optics Express 6(4):1172, 2015 (for research use)."
kermany="Further scans: Kermany et al., Cell 172(5):1122, 2018 (CC BY 4.0, for research use)."
outlines="Lesion outlines: github.com/akulistus/oct-segmentation-model (CC BY 4.0)."
fluid="Second grader of Duke's fluid: Wu et al., 2023, github.com/uw-biomedical-ml/ganseg (BSD 2-clause)."
zeiss="Cirrus scans: Padilla-Pantoja et al., Translational Vision Science & Technology, 2022, and OCTID, Gholami et al., Computers & Electrical Engineering, 2020 (both for research use)."
circles="Shapes of circles: Rathke, Schmidt and Schnörr, github.com/FabianRathke/octSegmentation (MIT, for research purposes)."
healthy=("$data"/miami/subject0{1,2,5,6,7,8}.npz)
common=("${healthy[@]}" --same-eye "$data"/miami/subject0{1,8}.npz
  --circle-shapes "$data"/reference/model2D.mat --seed 0 -o "$root/src/octlayers/model/bundled/$model.npz")

case $model in
  gaussian) octlayers train "${common[@]}" --folds 5 --credit "$miami $circles" ;;
  macula)
    # The network starts from that of release 0.2.0, which the recipe in the same commit made.
    checkpoints=${CHECKPOINTS:-$root/checkpoints}
    mkdir -p "$checkpoints"
    git -C "$root" show 3bd8f74:src/octlayers/model/bundled/macula.npz > "$checkpoints/start.npz"
    masks=()
    for eye in subject0{1..5}.npz; do masks+=(--fluid "$data/duke/$eye" "$data/duke_fluid/$eye"); done
    cirrus=("$data"/cirrus/train/*.jpg)
    healthy_cirrus=("$data"/cirrus_healthy/train/*.jpeg)
    # The pictures are named CLASS-PATIENT-NUMBER, and those of the Cirrus PATIENT-NUMBER.
    octlayers train "${common[@]}" --os-rpe-on-iz "${healthy[@]}" \
      --diseased "$data"/duke/subject0{1..5}.npz "$data"/lesions/train/*.jpg "${cirrus[@]}" \
      --unlabelled "$data"/kermany/train/{CNV,DME,DRUSEN}-*.jpeg \
      --unlabelled-healthy "$data"/kermany/train/NORMAL-*.jpeg "${healthy_cirrus[@]}" \
      "${masks[@]}" --eye-in-name='-[0-9]+-|^P[0-9]+' \
      --spacing nan 3.87 nan --size-mm 2 6 "${cirrus[@]}" "${healthy_cirrus[@]}" \
      --no-retina "$root/recipes/optic_discs.csv" --appearance network --folds 3 --steps 14000 \
      --start-from "$checkpoints/start.npz" --checkpoints "$checkpoints" \
      --credit "$miami $duke $fluid $kermany $outlines $zeiss $circles" ;;
  *) echo "The model must be gaussian or macula." >&2; exit 2 ;;
esac
