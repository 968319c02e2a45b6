"""What strokes do for the B-scans between them, and how fast: python benchmarks/strokes.py DATA

The graders labelled few B-scans, so what is right is the model's answer on the unspoilt volume.
"""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from common import TEST_EYES, arguments, table
from scipy.ndimage import find_objects, gaussian_filter, label, uniform_filter

import octlayers
from octlayers import LabelledScan, Scan, Segmentation
from octlayers.core.boundaries import INL_OPL
from octlayers.inference.correction.neighbours import within_reach
from octlayers.inference.correction.points import STROKE_STEP
from octlayers.inference.segment import infer_scan

EVERY = 4  # B-scans
SIGNALS, MOST_BLANK = (0.6, 0.54, 0.49, 0.45, 0.41, 0.37, 0.33), 0.4
WRONG_UM, RIGHT_UM = 15.0, 4.0  # mean errors over 0.3 mm of 3 B-scans, and over a stroke's columns
WINDOW, LEAST_COLUMNS, MOST_PATCHES = (3, 27), 45, 8


@dataclass(frozen=True)
class Patch:
    """Where one boundary of a result is wrong, as a (B-scans, columns) mask."""

    result: Segmentation
    boundary: int
    wrong: np.ndarray


def at_signal(scan: Scan, signal: float) -> Scan:
    """The scan with that share of its signal, under noise with the grain of speckle."""
    rng, pixels = np.random.default_rng(0), np.where(scan.data == 255, 0, scan.data)
    for bscan in pixels:
        noise = gaussian_filter(rng.standard_normal(bscan.shape, np.float32), 0.8)
        bscan[:] = np.clip(bscan * signal + 25 + 20 * noise / noise.std(), 0, 250)
    return scan.replace(array=pixels)


def at_true_scale(scan: Scan, clean: Segmentation, model: str | None) -> Segmentation:
    """As ``segment``, which in so much noise would search for another scale."""
    held = octlayers.load_model(model).as_for(clean.settings)
    found = {index: values for index, _, values in infer_scan(scan, held, range(len(scan.data)))}
    return clean.with_bscans(found).replace(scan_fingerprint=scan.fingerprint())


def weakened(example: LabelledScan, clean: Segmentation, model: str | None) -> Scan:
    """The scan at the first of ``SIGNALS`` that doubles its error, or leaves much of it blank."""
    few = example.select(example.labelled)
    usual = np.nanmean(np.abs(clean.boundaries - example.boundaries))
    for signal in SIGNALS:
        found = at_true_scale(at_signal(few.scan, signal), clean, model).boundaries
        errors = np.abs(found[: len(few.boundaries)] - few.boundaries)[np.isfinite(few.boundaries)]
        factor, blank = np.nanmean(errors) / usual, np.isnan(errors).mean()
        if factor >= 2 or blank > MOST_BLANK:
            break
    print(f"At a signal of {signal}, the error is {factor:.1f} times, and {blank:.0%} is blank.")
    return at_signal(example.scan, signal)


def found_patches(result: Segmentation, clean: Segmentation) -> list[Patch]:
    """The largest patches that a weak signal made wrong, over five B-scans or more."""
    errors = np.nan_to_num(np.abs(result.boundaries - clean.boundaries)) * result.row_um
    patches = []
    for boundary in range(len(result.names)):
        numbers, _ = label(uniform_filter(errors[:, boundary], WINDOW) > WRONG_UM)
        for number, (bscans, columns) in enumerate(find_objects(numbers), 1):
            if bscans.stop - bscans.start > EVERY and columns.stop - columns.start >= LEAST_COLUMNS:
                patches.append(Patch(result, boundary, numbers == number))
    return sorted(patches, key=lambda patch: -patch.wrong.sum())[:MOST_PATCHES]


def placed_patches(clean: Segmentation) -> Iterator[Patch]:
    """Each boundary off by 20 to 50 µm, over 2 mm and nine B-scans. Its std does not tell."""
    rng, (bscans, _, columns) = np.random.default_rng(0), clean.scan_shape
    width = round(2000 / clean.column_um)
    for boundary in range(len(clean.names)):
        first, left = rng.integers(8, bscans - 17), rng.integers(130, columns - width - 130)
        sizes = rng.choice([-1, 1]) * rng.uniform(20, 50) * rng.uniform(0.7, 1.3, (9, 1))
        shift = np.zeros((bscans, columns), np.float32)
        shift[first : first + 9, left : left + width] = sizes * np.hanning(width) ** 0.5
        curves = clean.boundaries.copy()
        moved = curves[:, boundary] + shift / clean.row_um
        curves[:, :boundary] = np.minimum(curves[:, :boundary], moved[:, None])
        curves[:, boundary:] = np.maximum(curves[:, boundary:], moved[:, None])
        curves[:, boundary] = moved
        yield Patch(clean.replace(boundaries=curves), boundary, shift != 0)


def strokes_on(patch: Patch, clean: Segmentation) -> np.ndarray:
    """The points of a stroke along the right boundary, in every fourth B-scan of a patch."""
    right, points = clean.boundaries[:, patch.boundary], []
    for bscan in np.flatnonzero(patch.wrong.any(axis=1))[::EVERY]:
        first, last = np.flatnonzero(patch.wrong[bscan])[[0, -1]]
        columns = [*range(first, last, STROKE_STEP), last]
        points += [(bscan, patch.boundary, column, right[bscan, column]) for column in columns]
    return np.array([point for point in points if np.isfinite(point[3])]).reshape(-1, 4)


def outcome(patch: Patch, fixed: Segmentation, clean: Segmentation) -> dict[str, np.ndarray]:
    """In µm: the errors between the strokes, and the moves in right B-scans that are in reach."""
    drawn, columns = (np.unique(fixed.corrections[:, axis]).astype(int) for axis in (0, 2))
    between = patch.wrong.copy()
    between[drawn] = between[: drawn[0]] = between[drawn[-1] :] = False
    before, after = (
        (one.boundaries - clean.boundaries)[:, patch.boundary] * clean.row_um
        for one in (patch.result, fixed)
    )
    between &= np.isfinite(before)
    near = {one for bscan in drawn for one in within_reach(fixed, bscan)} - set(drawn)
    span = slice(columns[0], columns[-1] + 1)
    sizes = np.ma.masked_invalid(np.abs(before[:, span])).mean(axis=1).filled(np.inf)
    right = [bscan for bscan in near if sizes[bscan] < RIGHT_UM]
    return {
        "before": np.abs(before[between]),
        "after": np.abs(after[between]),
        "moved": np.abs(after - before)[right, span].ravel(),
        "whole": np.abs(fixed.boundaries - patch.result.boundaries)[right].ravel() * clean.row_um,
        "covered": (np.abs(after) <= 1.96 * fixed.std[:, patch.boundary] * clean.row_um)[between],
    }


def corrected(
    scan: Scan, patch: Patch, clean: Segmentation, model: str | None
) -> dict[str, np.ndarray]:
    points = strokes_on(patch, clean)
    fixed = octlayers.correct(scan, patch.result, points, model=model, stroke=True, neighbours=True)
    return outcome(patch, fixed, clean)


def summary(outcomes: list[dict[str, np.ndarray]]) -> list[object]:
    pooled = {name: np.concatenate([one[name] for one in outcomes]) for name in outcomes[0]}
    before, after, moved, whole, covered = (
        float(np.nanmean(values)) if values.size else np.nan for values in pooled.values()
    )
    return [len(outcomes), before, after, f"{1 - after / before:.0%}", moved, whole, covered]


def long_stroke(result: Segmentation, bscan: int) -> list[tuple[int, int, int, float]]:
    """2 mm of INL-OPL, drawn 25 µm below where it was found."""
    boundary, width = result.names.index(INL_OPL), round(2000 / result.column_um)
    rows = result.boundaries[bscan, boundary] + 25 / result.row_um
    return [(bscan, boundary, one, rows[one]) for one in range(280, 281 + width, STROKE_STEP)]


def stroke_seconds(scan: Scan, result: Segmentation, model: str | None) -> np.ndarray:
    """The median wall and CPU time of a stroke, with its neighbours."""
    times = []
    for bscan in range(20, 45, 5):
        points, start = long_stroke(result, bscan), (time.perf_counter(), time.process_time())
        octlayers.correct(scan, result, points, model=model, stroke=True, neighbours=True)
        times.append((time.perf_counter() - start[0], time.process_time() - start[1]))
    return np.median(times, axis=0)


def main() -> None:
    given = arguments(__doc__, model="by default the bundled one")
    weak, placed = [], []
    for name in TEST_EYES["Duke"]:
        example = octlayers.read_labelled(given.data / name)
        clean = octlayers.segment(example.scan, given.model)
        scan = weakened(example, clean, given.model)
        patches = found_patches(at_true_scale(scan, clean, given.model), clean)
        weak += [corrected(scan, one, clean, given.model) for one in patches]
        placed += [
            corrected(example.scan, one, clean, given.model) for one in placed_patches(clean)
        ]
    header = ["Errors", "Patches", "Between, µm", "After, µm", "Removed"]
    header += ["Right B-scans moved along the stroke, µm", "Over all, µm", "Within 1.96 std"]
    rows = [["From a weak signal", *summary(weak)], ["Placed on purpose", *summary(placed)]]
    table("A stroke in every fourth B-scan of a wrong patch", header, rows)
    wall, cpu = stroke_seconds(example.scan, clean, given.model)
    print(f"\nA stroke of 2 mm takes {wall:.2f} s, and {cpu:.2f} s of CPU time.")


if __name__ == "__main__":
    main()
