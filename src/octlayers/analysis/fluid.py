"""How much intraretinal and subretinal fluid a scan holds."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from octlayers.analysis.en_face import upright_maps
from octlayers.core.fluid import CERTAIN, KINDS, LIKELY
from octlayers.core.geometry import ASSUMED
from octlayers.core.notes import Code, Note
from octlayers.core.segmentation import Segmentation

CIRCLES_MM = (1, 3, 6)  # diameters round the grid's centre
REGIONS = ("all", *(f"{diameter}mm" for diameter in CIRCLES_MM))
# A saved model's margins hold only with the next two numbers, and with ``_DOUBTS``.
UNSEEN_UM2 = 40_000.0  # a sheet of fluid 1 mm long and 40 µm deep may be missed without any hint
_SURE_DOUBT = 0.25  # graders differ even over the pixels of which the network is sure
_UNSEEN_WIDTH_UM = 250.0  # that sheet's reach across the B-scans, with the gap between two
UNSEEN_UM3 = UNSEEN_UM2 * _UNSEEN_WIDTH_UM
_PIXEL_UM = 30.0
_COVERED = 0.95  # a region with less is named in the notes
_NL_PER_UM3, _MM2_PER_UM2 = 1e-6, 1e-6

_PROBABILITIES = np.arange(CERTAIN + 1, dtype=np.float32) / CERTAIN
_DOUBTS = 2 * _PROBABILITIES * (1 - _PROBABILITIES) + _SURE_DOUBT * _PROBABILITIES


@dataclass(frozen=True)
class FluidAmounts:
    """The fluid of one scan. A number that does not apply to it, or is unknown, is NaN.

    The first axis of each array is for the ``kinds``. The low and the high values are the ends of
    a 95% interval.

    Attributes
    ----------
    map_um : (kinds, B-scans, columns) array
        The depth of the fluid in each A-scan, and NaN without retina.
    volume_nl, volume_low_nl, volume_high_nl : (kinds, regions) arrays
        Of a raster or a radial scan: in all of it, and within 1, 3 and 6 mm of the grid's centre,
        as diameters. Only what has boundaries counts.
    area_mm2, area_low_mm2, area_high_mm2 : (kinds,) arrays
        The cross-section in a line or a circle, or the mean of several that span no area.
    notes
        What may make the numbers wrong. ``Measurement.notes`` has them too.
    """

    map_um: np.ndarray
    volume_nl: np.ndarray
    volume_low_nl: np.ndarray
    volume_high_nl: np.ndarray
    area_mm2: np.ndarray
    area_low_mm2: np.ndarray
    area_high_mm2: np.ndarray
    notes: tuple[str, ...] = ()
    kinds: tuple[str, ...] = KINDS
    regions: tuple[str, ...] = REGIONS

    def numbers(self) -> dict[str, float]:
        """Each number under its title in ``COLUMNS``."""
        volumes = np.stack([self.volume_nl, self.volume_low_nl, self.volume_high_nl], axis=2)
        areas = np.stack([self.area_mm2, self.area_low_mm2, self.area_high_mm2], axis=1)
        values = np.concatenate([volumes, areas[:, None]], axis=1)
        return dict(zip(COLUMNS, values.ravel().tolist(), strict=True))


COLUMNS = tuple(
    f"{kind}_fluid{part}{end}_{unit}"
    for kind in KINDS
    for part, unit in (("", "nl"), *((f"_{one}", "nl") for one in REGIONS[1:]), ("", "mm2"))
    for end in ("", "_low", "_high")
)


def doubt(levels: np.ndarray) -> np.ndarray:
    """How much each pixel, with its level of probability, adds to the error of an amount."""
    return np.asarray(_DOUBTS[levels])


def fluid_maps(result: Segmentation) -> np.ndarray:
    """As ``FluidAmounts.map_um``. It needs only the axial spacing."""
    return np.asarray(sums_down(result)[0] * result.row_um)


def measure_fluid(
    result: Segmentation, centre_um: tuple[float, float] | None
) -> FluidAmounts | None:
    """The volumes round the grid's centre, or the areas in scans that have no ``centre_um``.

    None if the result has no fluid, or no axial spacing.
    """
    if result.fluid is None or not result.has_scale:
        return None
    sums = sums_down(result) * result.row_um
    volumes, areas = (
        np.full((2, len(KINDS), len(REGIONS)), np.nan),
        np.full((2, len(KINDS)), np.nan),
    )
    notes: tuple[str, ...] = ()
    if centre_um is not None:
        volumes, notes = _volumes(result, sums, centre_um)
    elif result.fitted_geometry.ascan_scale == ASSUMED:
        notes = (Note(Code.FLUID_WITHOUT_WIDTH),) if (sums[0] > 0).any() else ()
    else:
        areas = _areas(result, sums)
    margins = result.fluid.margins
    if margins is None:
        notes += (Note(Code.FLUID_ERROR_UNKNOWN),)
    below, above = margins or (math.nan, math.nan)

    def with_interval(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        found, doubts = sums
        return found, np.maximum(found - below * doubts, 0), found + above * doubts

    in_nl, in_mm2 = with_interval(volumes * _NL_PER_UM3), with_interval(areas * _MM2_PER_UM2)
    return FluidAmounts(sums[0], *in_nl, *in_mm2, notes=notes)


def sums_down(result: Segmentation) -> np.ndarray:
    """(2, kinds, B-scans, columns): the pixels of fluid in each A-scan, and their ``doubt``."""
    sums = np.zeros((2, len(KINDS), *result.has_retina.shape))
    for bscan in range(len(result.boundaries)):
        if (patch := result.fluid_patch(bscan)) is None:
            sums[:, :, bscan] = np.nan
        else:
            sums[0, :, bscan, patch.box[1]] = (patch.levels >= LIKELY).sum(axis=1)
            sums[1, :, bscan, patch.box[1]] = doubt(patch.levels).sum(axis=1)
    return np.where(result.has_retina, sums, np.nan)


def _areas(result: Segmentation, sums_um: np.ndarray) -> np.ndarray:
    """(2, kinds): the mean cross-section in µm², and its doubt."""
    geometry, shown = result.fitted_geometry, np.isfinite(sums_um[0, 0]).any(axis=1)
    if not shown.any():
        return np.full(sums_um.shape[:2], np.nan)
    each = np.nansum(sums_um, axis=3) * geometry.lengths_um / geometry.columns
    return np.asarray(each[..., shown].mean(axis=2) + np.array([[0], [UNSEEN_UM2]]))


def _volumes(
    result: Segmentation, sums_um: np.ndarray, centre_um: tuple[float, float]
) -> tuple[np.ndarray, tuple[str, ...]]:
    """(2, kinds, regions): the volumes in µm³ and their doubt, with notes on what is not covered.

    The doubts of all B-scans are added, as if they all erred the same way.
    """
    flat = list(sums_um.reshape(-1, *sums_um.shape[2:]))
    maps = upright_maps(result.fitted_geometry, flat, _PIXEL_UM)
    grid, values = maps[0], np.stack([one.values for one in maps])
    away_mm = np.hypot(grid.x_um - centre_um[0], grid.y_um[:, None] - centre_um[1]) / 1000
    volumes, parts = np.full((len(flat), len(REGIONS)), np.nan), []
    for number, diameter in enumerate((math.inf, *CIRCLES_MM)):
        inside = np.isfinite(grid.values) & (away_mm < diameter / 2)
        if inside.any():
            volumes[:, number] = values[:, inside].sum(axis=1) * grid.pixel_um**2
        share = inside.sum() * (grid.pixel_um / 1000) ** 2 / (math.pi * diameter**2 / 4)
        if number and share < _COVERED:
            parts.append(f"{share:.0%} of the {diameter} mm circle")
    volumes[len(KINDS) :] += UNSEEN_UM3
    notes = (Note(Code.FLUID_PARTLY_KNOWN, parts=" and ".join(parts)),) if parts else ()
    return volumes.reshape(2, len(KINDS), len(REGIONS)), notes
