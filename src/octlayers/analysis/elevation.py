"""How far drusen and detachments lift the RPE off Bruch's membrane."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from octlayers.analysis.en_face import upright_maps
from octlayers.core.boundaries import BM, IZ_EDGE, OS_RPE, RPE_EDGE
from octlayers.core.errors import InputError
from octlayers.core.geometry import ASSUMED
from octlayers.core.notes import Code, Note
from octlayers.core.segmentation import STDS_FOR_95, Segmentation

LEAST_UM = 12.0  # no healthy training eye has its RPE this far above its baseline
CIRCLES_MM = (3, 5)  # diameters
# From OS-RPE to BM where the RPE is neither lifted nor wasted, by the edge that OS-RPE follows.
_FLAT_UM = {RPE_EDGE: (20.0, 35.0), IZ_EDGE: (32.0, 52.0)}
_FLAT_ON_EITHER_UM = (20.0, 52.0)
_BASELINE_QUANTILE = 0.25  # of the flat A-scans, among which are the feet of drusen
_LEAST_FLAT_SHARE = 0.1
# Where OS-RPE is less sure than this, 6% of the raised A-scans of the training pictures have a
# detachment outlined. Elsewhere about half do.
_GUESSED_STD_UM = 45.0
_PIXEL_UM = 30.0
_COVERED = 0.95  # a circle with less is named in the notes
# Most training pictures with far more elevation than was outlined have a wider 95% interval.
_DOUBTFUL_UM = 50.0


@dataclass(frozen=True)
class Elevation:
    """The elevated RPE of one scan. A number that does not apply to the scan is NaN.

    Attributes
    ----------
    map_um : (B-scans, columns) array
        The height above the baseline: 0 up to ``LEAST_UM``, and NaN without retina or where
        a raised RPE is a mere guess.
    baseline_um
        The scan's own distance from OS-RPE to BM where the RPE lies flat.
    highest_um
        The map's greatest value.
    area_mm2, volume_mm3
        In all of a raster or a radial scan.
    area_3mm_mm2, area_5mm_mm2, volume_3mm_mm3, volume_5mm_mm3
        Within the circles of those diameters round the grid's centre.
    length_mm, cross_section_mm2
        Of a line, or the mean of several that span no area. They need the lateral spacing.
    notes
        What may make the numbers wrong. ``Measurement.notes`` has them too.
    interval_um
        Half the 95% interval of the heights, on average.
    """

    map_um: np.ndarray
    baseline_um: float
    highest_um: float
    area_mm2: float = math.nan
    area_3mm_mm2: float = math.nan
    area_5mm_mm2: float = math.nan
    volume_mm3: float = math.nan
    volume_3mm_mm3: float = math.nan
    volume_5mm_mm3: float = math.nan
    length_mm: float = math.nan
    cross_section_mm2: float = math.nan
    notes: tuple[str, ...] = ()
    interval_um: float = math.nan

    def numbers(self) -> dict[str, float]:
        """Each number under its title in the CSV files."""
        return {title: getattr(self, name) for title, name in COLUMNS.items()}


COLUMNS = {
    f"elevation_{name}": name
    for name in (
        "area_mm2", "area_3mm_mm2", "area_5mm_mm2", "volume_mm3", "volume_3mm_mm3",
        "volume_5mm_mm3", "length_mm", "cross_section_mm2", "highest_um",
    )
}  # fmt: skip


def has_elevation(result: Segmentation) -> bool:
    """Whether a result has both OS-RPE and BM and its axial spacing, and is no circle."""
    known = {OS_RPE, BM} <= set(result.names) and result.has_scale
    return known and result.pattern != "circle"


def elevation_map(result: Segmentation) -> np.ndarray:
    """As ``Elevation.map_um``."""
    if not has_elevation(result):
        raise InputError(
            "The elevation of the RPE needs the boundaries OS-RPE and BM, the axial spacing, and "
            "a scan that is no circle."
        )
    return _heights(result)[0]


def measure_elevation(result: Segmentation, centre_um: np.ndarray | None) -> Elevation | None:
    """The elevation round the grid's centre, or along lines, which have no ``centre_um``."""
    if not has_elevation(result):
        return None
    heights, baseline, notes = _heights(result)
    if not np.isfinite(heights).any():
        return None
    if not result.settings.get("bm_stiffness"):
        notes += (Note(Code.BM_NOT_CARRIED),)
    if (interval := _interval_um(result, heights)) > _DOUBTFUL_UM:
        notes += (Note(Code.ELEVATION_DOUBTFUL, interval_um=interval),)
    sizes, remarks = (
        _along_lines(result, heights) if centre_um is None else _on_map(result, heights, centre_um)
    )
    highest, notes = float(np.nanmax(heights)), notes + remarks
    return Elevation(heights, baseline, highest, **sizes, notes=notes, interval_um=interval)


def _heights(result: Segmentation) -> tuple[np.ndarray, float, tuple[str, ...]]:
    """The map, its baseline, and notes on what the scan could not give.

    A baseline from the scan itself takes out the edge of OS-RPE, and the graders' habits.
    """
    top, bottom = (result.boundaries[:, result.names.index(name)] for name in (OS_RPE, BM))
    thickness = (bottom - top) * result.row_um
    low, high = _FLAT_UM.get(result.settings.get("os_rpe", ""), _FLAT_ON_EITHER_UM)
    flat = thickness[(thickness >= low) & (thickness <= high)]
    notes: tuple[str, ...] = ()
    if flat.size > _LEAST_FLAT_SHARE * np.isfinite(thickness).sum():
        baseline = float(np.quantile(flat, _BASELINE_QUANTILE))
    else:
        baseline = (low + high) / 2
        notes = (Note(Code.ELEVATION_BASELINE_ASSUMED, baseline_um=baseline),)
    heights = thickness - baseline
    std_um = result.std[:, result.names.index(OS_RPE)] * result.row_um
    if (guessed := (heights > LEAST_UM) & (std_um > _GUESSED_STD_UM)).any():
        share = heights[guessed].sum() / heights[heights > LEAST_UM].sum()
        notes += (Note(Code.ELEVATION_LEFT_OUT, ascans=int(guessed.sum()), share=float(share)),)
        heights[guessed] = np.nan
    return np.where(heights <= LEAST_UM, 0, heights), baseline, notes


def _interval_um(result: Segmentation, heights: np.ndarray) -> float:
    """The heights' 95% half-width, as a mean in which each A-scan counts by its height."""
    raised = heights > 0
    if not raised.any():
        return 0.0
    std = np.hypot(*(result.std[:, result.names.index(name)][raised] for name in (OS_RPE, BM)))
    return STDS_FOR_95 * result.row_um * float(np.average(std, weights=heights[raised]))


def _along_lines(
    result: Segmentation, heights: np.ndarray
) -> tuple[dict[str, float], tuple[str, ...]]:
    geometry, shown = result.fitted_geometry, np.isfinite(heights).any(axis=1)
    if geometry.ascan_scale == ASSUMED:
        note = Note(Code.ELEVATION_WITHOUT_LENGTH)
        return {}, (note,) if np.nanmax(heights) else ()
    column_mm = geometry.lengths_um / geometry.columns / 1000
    lengths, sections = (heights > 0).sum(axis=1), np.nansum(heights, axis=1) / 1000
    return {
        "length_mm": float((lengths * column_mm)[shown].mean()),
        "cross_section_mm2": float((sections * column_mm)[shown].mean()),
    }, ()


def _on_map(
    result: Segmentation, heights: np.ndarray, centre_um: np.ndarray
) -> tuple[dict[str, float], tuple[str, ...]]:
    # The outline is interpolated apart from the heights, which would smear it to the next B-scan.
    lifted, raised = upright_maps(result.fitted_geometry, [np.sign(heights), heights], _PIXEL_UM)
    pixel_mm2 = (lifted.pixel_um / 1000) ** 2
    known = np.isfinite(lifted.values)
    away_mm = np.hypot(lifted.x_um - centre_um[0], lifted.y_um[:, None] - centre_um[1]) / 1000
    sizes, notes = {}, []
    for diameter in (math.inf, *CIRCLES_MM):
        inside = known & (away_mm < diameter / 2)
        part = f"_{diameter}mm" if diameter in CIRCLES_MM else ""
        scale = pixel_mm2 if inside.any() else math.nan
        sizes[f"area{part}_mm2"] = float(lifted.values[inside].sum() * scale)
        sizes[f"volume{part}_mm3"] = float(raised.values[inside].sum() * scale / 1000)
        if part and (share := inside.sum() * pixel_mm2 / (math.pi * diameter**2 / 4)) < _COVERED:
            notes.append(f"{share:.0%} of the {diameter} mm circle")
    note = Note(Code.ELEVATION_PARTLY_KNOWN, parts=" and ".join(notes))
    return sizes, (note,) if notes else ()
