"""Segment the test B-scans as pictures without a spacing: python benchmarks/pictures.py DATA"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from accuracy import eyes
from common import AXIAL_UM, TEST_EYES, data_folder, table
from PIL import Image

import octlayers
from octlayers import LabelledScan
from octlayers.training.curves import resample

# Takes a B-scan and its labels. Gives a picture, and what takes its rows back to the B-scan's.
Back = Callable[[np.ndarray], np.ndarray]
Change = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, Back]]
MARGIN_ROWS = 10


def unchanged(image: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, Back]:
    return image, lambda rows: rows


def inverted(image: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, Back]:
    return 255 - image, lambda rows: rows


def cropped(image: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, Back]:
    top = max(int(np.nanmin(labels)) - MARGIN_ROWS, 0)
    return image[top : int(np.nanmax(labels)) + MARGIN_ROWS], lambda rows: rows + top


def resized(down: float, across: float) -> Change:
    def change(image: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, Back]:
        height, width = image.shape
        size = round(width * across), round(height * down)
        picture = np.asarray(Image.fromarray(image).resize(size, Image.Resampling.BICUBIC))
        return picture, lambda rows: (resample(rows, width) + 0.5) * height / size[1] - 0.5

    return change


CHANGES = {
    "inverted": inverted,
    "cropped to the retina": cropped,
    **{f"{size} times the size": resized(size, size) for size in (0.35, 0.5, 0.75, 1.3, 2.5)},
    "0.35 times the height": resized(0.35, 1),
    "2.5 times the height, 0.35 the width": resized(2.5, 0.35),
    "0.35 times the height, 2.5 the width": resized(0.35, 2.5),
}


def error_um(examples: list[LabelledScan], change: Change) -> tuple[float, float]:
    """The mean error in the B-scans' own rows, and the share of the labels without a result."""
    errors, missed = [], []
    for example in examples:
        model = octlayers.load_model().following(example.os_rpe)
        for image, labels in zip(example.scan.data, example.boundaries, strict=True):
            picture, back = change(image, labels)
            found = back(octlayers.segment(octlayers.Scan(picture), model).boundaries[0])
            distances = np.abs(found - labels)[np.isfinite(labels)]
            errors.append(np.nanmean(distances) * AXIAL_UM)
            missed.append(np.isnan(distances).mean())
    return float(np.nanmean(errors)), float(np.mean(missed))


def added_errors(sets: dict[str, list[LabelledScan]]) -> None:
    clean = {group: error_um(examples, unchanged)[0] for group, examples in sets.items()}

    def cell(group: str, change: Change) -> str:
        error, missed = error_um(sets[group], change)
        return f"{error - clean[group]:+.2f}" + (f" ({missed:.0%} NaN)" if missed > 0.005 else "")

    rows = ([title, *(cell(group, change) for group in sets)] for title, change in CHANGES.items())
    table("Added error (µm)", ["Picture", *sets], rows)


if __name__ == "__main__":
    data = data_folder(__doc__)
    added_errors({group: eyes(data, group) for group in TEST_EYES})
