"""Thickness and volume by sector, with intervals that respect the errors' correlation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from octlayers.analysis.fovea import bscan_positions, find_fovea
from octlayers.core.boundaries import layer_spans
from octlayers.core.checks import SIDES as FIRST_BSCANS
from octlayers.core.checks import possible_spacing
from octlayers.core.errors import InputError
from octlayers.core.segmentation import STDS_FOR_95, Segmentation
from octlayers.core.spacing import working_spacing

ETDRS_RADII_UM = (500.0, 1500.0, 3000.0)
SIDES = ("superior", "nasal", "inferior", "temporal")
ETDRS_SECTORS = (
    "centre",
    *(f"{ring} {side}" for ring in ("inner", "outer") for side in SIDES),
    "all",
)
# Degrees from the temporal side, through superior, nasal and inferior.
CIRCLE_SECTORS = {
    "temporal": (-45, 45), "superior": (45, 135), "nasal": (135, 225), "inferior": (225, 315),
    "temporal superior": (45, 90), "nasal superior": (90, 135),
    "nasal inferior": (225, 270), "temporal inferior": (270, 315), "all": (0, 360),
}  # fmt: skip
_BIN_UM = 45.0  # columns are averaged over this much, about the distance between nodes
_STEP_UM = 20.0  # between the lines along which the grid's sectors are integrated
_MM3_PER_UM3 = 1e-9


@dataclass(frozen=True)
class Measurement:
    """Each layer's mean thickness in each sector.

    Attributes
    ----------
    kind : {"etdrs", "circle", "line"}
    thickness_um, interval_um, volume_mm3 : (layers, sectors) arrays
        The interval is the half-width at 95%. All are over the covered part of the sector;
        only the ETDRS grid has volumes.
    coverage : (sectors,) array
        The share of each sector that has boundaries.
    profile_um : (layers, columns) array
        For a circle, the TSNIT profile.
    fovea
        The B-scan and column of the grid's centre.
    notes
        Everything that was assumed.
    eye_warning
        The one of the ``notes`` that doubts the laterality, if there is one.
    """

    kind: str
    layers: tuple[str, ...]
    sectors: tuple[str, ...]
    thickness_um: np.ndarray
    interval_um: np.ndarray
    volume_mm3: np.ndarray
    coverage: np.ndarray
    profile_um: np.ndarray | None = None
    fovea: tuple[float, float] | None = None
    laterality: str | None = None
    notes: tuple[str, ...] = field(default_factory=tuple)
    eye_warning: str | None = None

    def rows(self) -> list[dict[str, Any]]:
        """One record per layer and sector, as in the CSV file."""
        records = []
        for (layer, sector), mean in np.ndenumerate(self.thickness_um):
            half, volume = self.interval_um[layer, sector], self.volume_mm3[layer, sector]
            records.append(
                {
                    "layer": self.layers[layer],
                    "sector": self.sectors[sector],
                    "thickness_um": mean,
                    "thickness_low_um": max(mean - half, 0.0),
                    "thickness_high_um": mean + half,
                    "volume_mm3": volume,
                    "volume_interval_mm3": volume * half / mean if mean else np.nan,
                    "coverage": self.coverage[sector],
                    "notes": " ".join(self.notes),
                }
            )
        return records


def thickness_map(result: Segmentation, layer: str) -> np.ndarray:
    """One layer's thickness in µm, (B-scans, columns)."""
    spans = layer_spans(result.names)
    if layer not in spans:
        raise InputError(f"There is no layer {layer!r}; there are {', '.join(spans)}.")
    _require({"axial spacing": np.isfinite(result.spacing_um[1])})
    top, bottom = spans[layer]
    return np.asarray(
        (result.boundaries[:, bottom] - result.boundaries[:, top]) * result.spacing_um[1]
    )


def measure(
    result: Segmentation,
    *,
    spacing_um: Sequence[float | None] | None = None,
    laterality: str | None = None,
    fovea: tuple[float, float] | None = None,
    first_bscan: str | None = None,
) -> Measurement:
    """Measure a raster on the ETDRS grid, a circle in its sectors, or lines as a whole.

    The arguments override what the result knows. A spacing or laterality that is needed but
    unknown raises ``InputError``. ``fovea`` is a B-scan and a column.
    """
    result = result.replace(
        fovea=result.fovea if fovea is None else fovea,
        first_bscan=first_bscan or result.first_bscan,
    )
    result.check()
    result = result.with_geometry(possible_spacing(spacing_um), laterality)
    grid = result.pattern == "raster" and len(result.boundaries) > 1
    _check_measurable(result, grid)
    bins = _Bins(result)
    if grid:
        return _measure_grid(result, bins)
    _require({"axial spacing": np.isfinite(result.spacing_um[1])})
    sectors = CIRCLE_SECTORS if result.pattern == "circle" else {"all": (0, 360)}
    angles = bins.edges / bins.edges[-1] * 360
    shares = np.array(
        [_overlap(angles, *arc) + _overlap(angles - 360, *arc) for arc in sectors.values()]
    )
    weights = shares[:, None] * bins.covered
    coverage = weights.sum(axis=(1, 2)) / (shares.sum(axis=1) * len(bins.covered))
    layers, (mean, half) = tuple(layer_spans(result.names)), bins.average(weights)
    profile = None
    if result.pattern == "circle":
        maps = np.ma.masked_invalid([thickness_map(result, layer) for layer in layers])
        profile = maps.mean(axis=1).filled(np.nan)
    kind = "circle" if result.pattern == "circle" else "line"
    return Measurement(kind, layers, tuple(sectors), mean, half, mean * np.nan, coverage, profile)


def _check_measurable(result: Segmentation, grid: bool) -> None:
    if len(result.names) < 2:
        raise InputError("Thickness needs two or more boundaries.")
    if not result.error_model:
        raise InputError("This result does not say how its errors go together. Segment again.")
    if grid and result.first_bscan not in (None, *FIRST_BSCANS):
        raise InputError(
            f"The ETDRS grid needs horizontal B-scans, but these start on the {result.first_bscan}."
        )
    step, axial, lateral = result.spacing_um
    possible_spacing((step if grid else None, axial, lateral))
    if grid and result.positions_um is not None:
        steps = np.diff(result.positions_um)
        if not ((steps > 0).all() or (steps < 0).all()):
            raise InputError("The B-scans' positions are not in order. Give the B-scan spacing.")
        possible_spacing((np.abs(steps).mean(), None, None))


def _measure_grid(result: Segmentation, bins: _Bins) -> Measurement:
    step, axial, lateral = result.spacing_um
    _require(
        {
            "B-scan spacing": np.isfinite(step) or result.positions_um is not None,
            "axial spacing": np.isfinite(axial),
            "lateral spacing": np.isfinite(lateral),
            "laterality": result.laterality is not None,
        }
    )
    bscans, _, columns = result.scan_shape
    notes, centre, eye_warning = [], result.fovea, None
    nasal_side = 1 if result.laterality == "OD" else -1
    if centre is None:
        found = find_fovea(result)
        centre = (found.bscan, found.column) if found else ((bscans - 1) / 2, (columns - 1) / 2)
        if found is None:
            notes.append("No fovea was found, so the grid is centred on the scan.")
        elif found.nasal_side != nasal_side:
            eye_warning = (
                f"The nerve fibres thicken on the temporal side of an {result.laterality}: "
                "check the eye."
            )
            notes.append(eye_warning)
    if not (0 <= centre[0] <= bscans - 1 and 0 <= centre[1] <= columns - 1):
        raise InputError(f"The fovea {centre} lies outside the scan's B-scans and columns.")
    if result.first_bscan is None:
        notes.append("The first B-scan was taken to be the inferior one.")

    along = bscan_positions(result)
    along = along - np.interp(centre[0], np.arange(bscans), along)
    along = along * np.sign(along[-1] - along[0])
    reach = ETDRS_RADII_UM[-1]
    fine = np.arange(_STEP_UM / 2 - reach, reach, _STEP_UM)
    across = (bins.edges - 0.5 - centre[1]) * lateral
    widths = _sector_widths(
        across * nasal_side,
        fine * (-1 if result.first_bscan == "superior" else 1),
    )
    # Each B-scan covers half the way to its neighbours; values between them come from a spline.
    inside = (fine >= 1.5 * along[0] - 0.5 * along[1]) & (fine <= 1.5 * along[-1] - 0.5 * along[-2])
    covered = widths * (
        bins.covered[np.abs(fine[:, None] - along).argmin(axis=1)] * inside[:, None]
    )
    basis = make_interp_spline(along, np.eye(bscans), 3 if bscans > 3 else 1)
    weights = basis(np.clip(fine, along[0], along[-1])).T @ covered
    weights = np.concatenate([weights, weights.sum(axis=0, keepdims=True)])
    area = weights.sum(axis=(1, 2)) * _STEP_UM
    whole = _sector_widths(np.array([-reach, reach]), fine).sum(axis=(1, 2)) * _STEP_UM
    mean, half = bins.average(weights)
    return Measurement(
        "etdrs",
        tuple(layer_spans(result.names)),
        ETDRS_SECTORS,
        mean,
        half,
        mean * area * _MM3_PER_UM3,
        np.clip(area / np.r_[whole, whole.sum()], 0, 1),
        fovea=(float(centre[0]), float(centre[1])),
        laterality=result.laterality,
        notes=tuple(notes),
        eye_warning=eye_warning,
    )


def _sector_widths(nasal: np.ndarray, superior: np.ndarray) -> np.ndarray:
    """(9 sectors, lines, bins): the µm of each bin, between the ``nasal`` edges, in each sector."""
    height = np.abs(superior)[:, None]
    chords = [np.sqrt(np.maximum(radius**2 - height**2, 0)) for radius in ETDRS_RADII_UM]
    widths = [_overlap(nasal, -chords[0], chords[0])]
    for inner, outer in pairwise(chords):
        diagonal = np.clip(height, inner, outer)
        upright = _overlap(nasal, inner, diagonal) + _overlap(nasal, -diagonal, -inner)
        above = superior[:, None] > 0
        widths += [upright * above, _overlap(nasal, diagonal, outer)]
        widths += [upright * ~above, _overlap(nasal, -outer, -diagonal)]
    return np.array(widths)


def _overlap(edges: np.ndarray, low: Any, high: Any) -> np.ndarray:
    return np.abs(np.diff(np.clip(edges, low, high)))


def _require(known: dict[str, bool]) -> None:
    if unknown := [name for name, is_known in known.items() if not is_known]:
        raise InputError(
            f"Measuring needs the {' and the '.join(unknown)}, which this scan does not state. "
            "Give --spacing or --laterality, or use napari's Segment tab."
        )


class _Bins:
    """Boundaries and their std, averaged over a few columns at a time, with gaps filled."""

    def __init__(self, result: Segmentation) -> None:
        self.result = result
        columns = result.boundaries.shape[2]
        self.lateral = working_spacing(result.scan_shape, result.spacing_um)[1]
        self.edges = np.r_[np.arange(0, columns, max(int(_BIN_UM / self.lateral), 1)), columns]
        known = np.isfinite(result.boundaries).all(axis=1, keepdims=True)
        counts = np.add.reduceat(known, self.edges[:-1], axis=2, dtype=float)
        self.covered = counts[:, 0] / np.diff(self.edges)
        # A gap takes the nearest B-scan's values, so that the spline across it stays calm.
        index = np.arange(len(known))[:, None, None]
        before = np.maximum.accumulate(np.where(counts > 0, index, -len(known)), axis=0)
        later = np.where(counts > 0, index, 2 * len(known))
        after = np.minimum.accumulate(later[::-1], axis=0)[::-1]
        nearest = np.clip(
            np.where(index - before <= after - index, before, after), 0, len(known) - 1
        )

        def binned(values: np.ndarray) -> np.ndarray:
            sums = np.add.reduceat(np.where(known, values, 0), self.edges[:-1], axis=2, dtype=float)
            return np.take_along_axis(sums / np.maximum(counts, 1), nearest, axis=0)

        self.rows, self.std = binned(result.boundaries), binned(result.std)

    def average(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each layer's mean under (sectors, B-scans, bins) weights, and its 95% half-width."""
        result = self.result
        total = weights.sum(axis=(1, 2), keepdims=True)
        weights = weights / np.where(total > 1e-9, total, np.nan)
        top, bottom = np.array(list(layer_spans(result.names).values())).T
        means = np.tensordot(self.rows, weights, ((0, 2), (1, 2)))

        model = result.error_model
        (lateral_um, along_um), (per_bscan, per_eye) = model["lengths_um"], model["shared"]
        places, positions = self.edges[:-1] * self.lateral, bscan_positions(result)
        across = np.exp(-np.abs(np.subtract.outer(places, places)) / lateral_um)
        along = np.exp(-np.abs(np.subtract.outer(positions, positions)) / along_um)
        halves = []
        for weight in weights:
            loads = (self.std * weight[:, None]).swapaxes(0, 1)
            sums = loads.sum(axis=2)
            local = np.tensordot(loads, along @ loads @ across, ((1, 2), (1, 2)))
            covariance = (1 - per_bscan - per_eye) * local + per_bscan * sums @ sums.T
            covariance += per_eye * np.outer(sums.sum(axis=1), sums.sum(axis=1))
            covariance *= model["correlation"]
            variance = (
                covariance[top, top] + covariance[bottom, bottom] - 2 * covariance[top, bottom]
            )
            halves.append(STDS_FOR_95 * np.sqrt(np.maximum(variance, 0)))
        axial = result.spacing_um[1]
        return (means[bottom] - means[top]) * axial, np.array(halves).T * axial
