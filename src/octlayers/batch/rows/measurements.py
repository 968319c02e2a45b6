"""A result's measurements, as cells of the summary."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from octlayers.analysis.sectors import has_grid
from octlayers.analysis.thickness import Measurement, measure
from octlayers.core.boundaries import RNFL, TOTAL
from octlayers.core.errors import InputError
from octlayers.core.fibre_norm import FibreNorm
from octlayers.core.notes import Code, Note, without
from octlayers.core.segmentation import Segmentation
from octlayers.model.model import Model

_ON_THE_NORM = (Code.NO_FIBRE_NORM, Code.FIBRE_NORM, Code.FIBRE_NORM_ASSUMED, Code.FIBRE_NORM_UNFIT)


@dataclass(frozen=True)
class Measured:
    """Cells by title, what must be said of them, and the B-scan and column of a grid's centre."""

    cells: dict[str, float | str | None] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    centre: tuple[float, float] | None = None


def number(value: float) -> float | None:
    """A value as a record holds it."""
    return round(float(value), 3) if math.isfinite(value) else None


def fine_number(value: float) -> float | None:
    """The same to six significant digits, for what may be far below 1."""
    return float(f"{value:.6g}") if math.isfinite(value) else None


def measurements(result: Segmentation, with_norm: bool) -> Measured:
    """A result's thicknesses, elevation and fluid. Without the eye, nasal and temporal stay empty.

    ``with_norm`` adds a circle's percentiles and grades among healthy eyes.
    """
    try:
        # The grid's other sectors are the same in either eye.
        eye = result.laterality or ("OD" if has_grid(result.fitted_geometry) else None)
        measured = measure(result, laterality=eye)
    except InputError as error:
        return Measured(notes=(str(error),))
    eye_unknown = measured.kind == "etdrs" and result.laterality is None
    cells, notes = _thicknesses(measured, eye_unknown), measured.notes
    sizes = measured.elevation.numbers() if measured.elevation else {}
    sizes |= measured.fluid.numbers() if measured.fluid else {}
    cells |= {title: fine_number(size) for title, size in sizes.items() if math.isfinite(size)}
    if not with_norm:
        notes = without(notes, *_ON_THE_NORM)
    elif norm := measured.norm:
        for sector, rank, grade in zip(
            measured.sectors, norm.percentiles, norm.grades, strict=True
        ):
            cells[f"{RNFL} circle {sector} percentile"] = number(rank)
            cells[f"{RNFL} circle {sector} grade"] = grade or None
    if eye_unknown:
        notes = (*without(notes, Code.EYE_DOUBTFUL), Note(Code.EYE_UNKNOWN))
    return Measured(cells, notes, measured.fovea)


def has_other_norm(result: Segmentation, model: Model) -> bool:
    """Whether a circle was graded against other healthy eyes than those that ``model`` knows.

    Its percentiles would not compare with the rest of the study's, so the summary hides them.
    """
    is_other = result.pattern == "circle" and result.model_checksum != model.checksum
    return is_other and _content(result.fibre_norm) != _content(model.fibre_norm)


def _content(norm: FibreNorm | None) -> list[object]:
    return [array.tolist() for array in norm.arrays().values()] if norm else []


def _thicknesses(measured: Measurement, eye_unknown: bool) -> dict[str, float | str | None]:
    values: dict[str, float | str | None] = {}
    for row in measured.rows():
        layer = row["layer"]
        sector = row["sector"] if measured.kind == "etdrs" else f"{measured.kind} {row['sector']}"
        cells = {f"{layer} {sector} um": row["thickness_um"]}
        if layer == TOTAL:
            cells[f"{layer} {sector} interval um"] = row["thickness_high_um"] - row["thickness_um"]
            cells[f"coverage {sector}"] = row["coverage"]
        if sector == "all":
            cells[f"{layer} volume mm3"] = row["volume_mm3"]
        unknown = eye_unknown and sector.endswith(("nasal", "temporal"))
        values |= {title: None if unknown else number(cell) for title, cell in cells.items()}
    return values
