"""Measure the abnormality and the RNFL on test scans: python benchmarks/abnormality.py DATA"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import perturb
from common import AXIAL_UM, TEST_EYES, arguments, table
from scipy.ndimage import map_coordinates

import octlayers
from octlayers import LabelledScan
from octlayers.analysis.circle_norm import OUTSIDE, WITHIN
from octlayers.analysis.quality import volume_abnormality
from octlayers.analysis.roc import Roc
from octlayers.analysis.thickness import CIRCLE_SECTORS
from octlayers.core.boundaries import ILM, RNFL_GCL
from octlayers.core.fibre_norm import in_arc
from octlayers.model.shape import node_fractions

CIRCLES = {"circle.vol": "spectralis/circle.vol", "reference": "reference/circularScan.mat"}
# Those that do not overlap: two quadrants, and the halves of the other two.
SIX_SECTORS = [name for name in CIRCLE_SECTORS if name not in ("superior", "inferior", "all")]
WEDGE_SHARE = 0.4  # of the RNFL that a wedge defect leaves
REACH_ROWS = 5  # to either side of an edge


def circle(data: Path, name: str) -> LabelledScan:
    """With the device's boundaries, or with the grader's."""
    return octlayers.read_labelled(data / CIRCLES[name], "device" if ".vol" in name else None)


def wedged(example: LabelledScan, sector: str) -> LabelledScan:
    """With a defect of 30° in the middle of a sector."""
    middle = np.mean(CIRCLE_SECTORS[sector])
    degrees = 360 * node_fractions(example.boundaries.shape[2])
    inside = in_arc(middle - 15, middle + 15, degrees)
    return perturb.with_fibres(example, np.where(inside, WEDGE_SHARE, 1))


def thinning_rows(data: Path, model: str | None) -> Iterator[list[object]]:
    for name in CIRCLES:
        whole = circle(data, name)
        for share in (1.0, 0.7, 0.5):
            example = whole if share == 1 else perturb.with_fibres(whole, share)
            result = octlayers.segment(example.scan, model)
            found, drawn = (
                [one.boundaries[0, one.names.index(edge)] * AXIAL_UM for edge in (ILM, RNFL_GCL)]
                for one in (result, example)
            )
            top, bottom = np.nanmean(np.subtract(found, drawn), axis=1)
            lengths = np.nanmean(found[1] - found[0]), bottom - top, top, bottom
            score, percentile = volume_abnormality(result)
            yield [name, f"{share:.0%}", *(f"{x:.1f}" for x in (*lengths, score, percentile))]


def wedge_rows(data: Path, model: str | None) -> Iterator[list[object]]:
    for name in CIRCLES:
        whole = circle(data, name)
        before = _grades(whole, model)
        after = {sector: _grades(wedged(whole, sector), model) for sector in SIX_SECTORS}
        others = sum(
            grades[other] != WITHIN == before[other]
            for sector, grades in after.items()
            for other in SIX_SECTORS
            if other != sector
        )
        marked = ", ".join(f"{one} {grade}" for one, grade in before.items() if grade != WITHIN)
        own = [after[sector][sector] for sector in SIX_SECTORS]
        yield [name, marked or "none", len(own) - own.count(WITHIN), own.count(OUTSIDE), others]


def _grades(example: LabelledScan, model: str | None) -> dict[str, str]:
    measured = octlayers.measure(octlayers.segment(example.scan, model))
    return dict(zip(measured.sectors, measured.norm.grades, strict=True))


def edge_rows(data: Path, model: str | None) -> Iterator[list[object]]:
    """Where the mean signal across each edge of the RNFL is halfway, on three intensity scales."""
    offsets = np.linspace(-REACH_ROWS, REACH_ROWS, 101)
    for name in CIRCLES:
        example = circle(data, name)
        result = octlayers.segment(example.scan, model)
        linear = np.clip(np.nan_to_num(example.scan.data[0]), 1e-7, 1)
        for edge, outwards in ((ILM, -1), (RNFL_GCL, 1)):
            ours, theirs = (one.boundaries[0, one.names.index(edge)] for one in (result, example))
            known = np.flatnonzero(np.isfinite(ours - theirs))
            points = np.broadcast_arrays(ours[known] + outwards * offsets[:, None], known)
            places = [outwards * np.median((theirs - ours)[known])]
            for image in (linear, linear**0.25, np.log(linear)):
                signal = map_coordinates(image, points, order=1).mean(axis=1)
                places.append(offsets[np.argmax(signal < (signal[0] + signal[-1]) / 2)])
            yield [name, edge, *(f"{place * AXIAL_UM:+.1f}" for place in places)]


def picture_rows(data: Path, model: str | None) -> Iterator[list[object]]:
    groups: dict[str, list[tuple[float, float]]] = {}
    for path in sorted((data / "kermany" / "test").iterdir()):
        result = octlayers.segment(octlayers.read(path, (None, AXIAL_UM, None)), model)
        groups.setdefault(path.name.split("-")[0], []).append(volume_abnormality(result))
    healthy = np.array(groups["NORMAL"])[:, 0]
    for name, values in groups.items():
        scores, percentiles = np.array(values).T
        auc = "" if name == "NORMAL" else f"{Roc.of(healthy, np.nan_to_num(scores)).auc:.3f}"
        yield [name, len(scores), int((percentiles > 95).sum()), auc]


def volume_rows(data: Path, model: str | None) -> Iterator[list[object]]:
    paths = (
        *TEST_EYES["Duke"],
        "pigmentosa/export.xml",
        *TEST_EYES["Miami"],
        "spectralis/line.vol",
    )
    for path in paths:
        yield [path, *volume_abnormality(octlayers.segment(octlayers.read(data / path), model))]


def main() -> None:
    options = arguments(__doc__, model="a model in place of the default")
    given = options.data, options.model
    lengths = ["Mean (µm)", "Bias", "Of ILM", "Of RNFL-GCL"]
    table("RNFL", ["Circle", "RNFL left", *lengths, "Score", "Percentile"], thinning_rows(*given))
    table(
        "Six wedges",
        ["Circle", "Marked without one", "Marked in its sector", "As outside", "Other sectors"],
        wedge_rows(*given),
    )
    table(
        "µm outwards from our edge",
        ["Circle", "Edge", "Labels", "Halfway, linear", "Fourth root", "Logarithm"],
        edge_rows(*given),
    )
    table("Pictures", ["Class", "Pictures", "Over the 95th", "AUC"], picture_rows(*given))
    table("Scans", ["Scan", "Score", "Percentile"], volume_rows(*given))


if __name__ == "__main__":
    main()
