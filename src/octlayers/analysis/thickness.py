"""Thickness and volume by sector, with intervals that respect the errors' correlation."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from octlayers.analysis.circle_norm import NormComparison, compare, norm_for
from octlayers.analysis.elevation import COLUMNS as ELEVATION_COLUMNS
from octlayers.analysis.elevation import Elevation, measure_elevation
from octlayers.analysis.fluid import COLUMNS as FLUID_COLUMNS
from octlayers.analysis.fluid import FluidAmounts, measure_fluid
from octlayers.analysis.fovea import bscan_positions, fovea_for_grid, middle_um
from octlayers.analysis.sectors import ETDRS_RADII_UM as ETDRS_RADII_UM
from octlayers.analysis.sectors import ETDRS_SECTORS as ETDRS_SECTORS
from octlayers.analysis.sectors import circle_degrees, decay, etdrs_grid, has_grid
from octlayers.core.boundaries import RNFL, layer_spans
from octlayers.core.checks import possible_spacing
from octlayers.core.errors import InputError
from octlayers.core.geometry import ASSUMED, Geometry
from octlayers.core.notes import Code, Note
from octlayers.core.segmentation import STDS_FOR_95, Segmentation

# Degrees from the temporal side, through superior, nasal and inferior.
CIRCLE_SECTORS = {
    "temporal": (-45, 45), "superior": (45, 135), "nasal": (135, 225), "inferior": (225, 315),
    "temporal superior": (45, 90), "nasal superior": (90, 135),
    "nasal inferior": (225, 270), "temporal inferior": (270, 315), "all": (0, 360),
}  # fmt: skip
# Garway-Heath's six, which Heidelberg's devices report.
GARWAY_HEATH_SECTORS = {
    "temporal": (-45, 45), "GH temporal superior": (45, 85), "GH nasal superior": (85, 125),
    "GH nasal": (125, 235), "GH nasal inferior": (235, 275), "GH temporal inferior": (275, 315),
    "all": (0, 360),
}  # fmt: skip
_BIN_UM = 45.0  # columns are averaged over this much, about the distance between nodes
_FITTING_SCALE = 1.3  # a stated row within this factor of the estimated one fits the retina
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
        Everything that was assumed or inferred.
    eye_warning
        The one of the ``notes`` that doubts the laterality, if there is one.
    fovea_um
        The grid's centre as (x, y) in the result's ``fitted_geometry``.
    norm
        For a circle, how its RNFL compares with healthy eyes'. The notes say if it cannot.
    elevation
        Of the RPE, unless the scan is a circle or the model lacks OS-RPE or BM.
    fluid
        None if the result has no fluid, which is not to say that the scan has none.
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
    fovea_um: tuple[float, float] | None = None
    norm: NormComparison | None = None
    elevation: Elevation | None = None
    fluid: FluidAmounts | None = None

    def rows(self) -> list[dict[str, Any]]:
        """One record per layer and sector, as in the CSV file.

        The last, which is for the whole retina in all sectors, has the elevation of the RPE and
        the fluid.
        """
        records = []
        for (layer, sector), mean in np.ndenumerate(self.thickness_um):
            half, volume = self.interval_um[layer, sector], self.volume_mm3[layer, sector]
            norm = self.norm if self.layers[layer] == RNFL else None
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
                    "norm_percentile": norm.percentiles[sector] if norm else np.nan,
                    "norm_grade": norm.grades[sector] if norm else "",
                    **dict.fromkeys((*ELEVATION_COLUMNS, *FLUID_COLUMNS), np.nan),
                }
            )
        if self.elevation:
            records[-1] |= self.elevation.numbers()
        if self.fluid:
            records[-1] |= self.fluid.numbers()
        return records


def thickness_map(result: Segmentation, layer: str) -> np.ndarray:
    """One layer's thickness in µm, (B-scans, columns)."""
    spans = layer_spans(result.names)
    if layer not in spans:
        raise InputError(f"There is no layer {layer!r}; there are {', '.join(spans)}.")
    _require(result, {"axial spacing": result.has_scale})
    top, bottom = spans[layer]
    return np.asarray((result.boundaries[:, bottom] - result.boundaries[:, top]) * result.row_um)


def measure(
    result: Segmentation,
    *,
    spacing_um: Sequence[float | None] | None = None,
    laterality: str | None = None,
    fovea: tuple[float, float] | None = None,
    first_bscan: str | None = None,
    first_ascan: str | None = None,
    garway_heath: bool = False,
) -> Measurement:
    """Measure a raster or a radial scan on the ETDRS grid, a circle by sector, or lines whole.

    The arguments override what the result knows. A spacing or laterality that is needed but
    unknown raises ``InputError``. ``fovea`` is a B-scan and a column, and the sides are as for
    a ``Scan``. With ``garway_heath``, a circle has Heidelberg's sectors in place of ours.
    """
    result = result.replace(fovea=result.fovea if fovea is None else fovea)
    result.check()
    result = result.restate(
        possible_spacing(spacing_um), laterality, first_bscan=first_bscan, first_ascan=first_ascan
    )
    check_measurable(result)
    geometry = result.fitted_geometry
    if has_grid(geometry):
        measured = _measure_grid(result, geometry)
    else:
        is_circle = geometry.layout == "circle"
        measured = _measure_circle(result, garway_heath) if is_circle else _measure_lines(result)
    fluid = measure_fluid(result, measured.fovea_um)
    return replace(measured, fluid=fluid, notes=(*measured.notes, *(fluid.notes if fluid else ())))


def side_notes(result: Segmentation) -> tuple[str, ...]:
    """What must be told wherever a result's sectors or maps are shown by side."""
    geometry = result.fitted_geometry
    if geometry.layout == "circle" and (result.laterality is None or geometry.sides == ASSUMED):
        return (Note(Code.CIRCLE_START_UNSTATED),)
    return () if geometry.layout == "lines" else geometry.side_notes()


def check_measurable(result: Segmentation) -> None:
    """Raise ``InputError`` if a result lacks something that measuring needs."""
    if len(result.names) < 2:
        raise InputError("Thickness needs two or more boundaries.")
    if not result.error_model:
        raise InputError("This result does not say how its errors go together. Segment again.")
    step, axial, lateral = result.spacing_um
    is_raster = result.pattern == "raster" and len(result.boundaries) > 1
    possible_spacing((step if is_raster else None, axial, lateral))
    if is_raster and result.positions_um is not None and (extent := np.ptp(result.positions_um)):
        possible_spacing((extent / (len(result.boundaries) - 1), None, None))
    geometry = result.fitted_geometry
    grid = has_grid(geometry)
    _require(
        result,
        {
            "B-scan spacing": not grid or geometry.bscan_scale != ASSUMED,
            "axial spacing": result.has_scale,
            "lateral spacing": not grid or geometry.ascan_scale != ASSUMED,
            "laterality": not grid or result.laterality is not None,
        },
    )


class Centre(NamedTuple):
    """The ETDRS grid's centre. The fields are as in a ``Measurement``."""

    fovea: tuple[float, float]
    fovea_um: np.ndarray
    notes: tuple[str, ...]
    eye_warning: str | None


def grid_centre(result: Segmentation) -> Centre:
    """The fovea that the user placed, or else the one that is found, or else the scan's middle."""
    geometry, eye_warning = result.fitted_geometry, None
    found, doubts = fovea_for_grid(result) if result.fovea is None else (None, ())
    if result.fovea is not None:
        centre, place = result.fovea, _place_of(result.fovea, geometry)
    elif found:
        centre, place = (found.bscan, found.column), np.array(found.place_um)
        if found.laterality != result.laterality:
            eye_warning = Note(Code.EYE_DOUBTFUL, eye=result.laterality)
            doubts = (eye_warning, *doubts)
    else:
        place = middle_um(geometry)
        centre = geometry.locate(place)
    return Centre(centre, place, doubts, eye_warning)


def circle_shares(
    geometry: Geometry,
    laterality: str | None,
    edges: np.ndarray,
    sectors: Mapping[str, tuple[int, int]] = CIRCLE_SECTORS,
) -> np.ndarray:
    """(sectors, circles, bins): the degrees that each bin has in each sector."""
    circles = [geometry.select([bscan]) for bscan in range(len(geometry))]
    degrees = np.array([circle_degrees(one, laterality, edges) for one in circles])
    turns = degrees + 360 * np.arange(-1, 3)[:, None, None]
    return np.array([np.abs(np.diff(np.clip(turns, *arc))).sum(axis=0) for arc in sectors.values()])


def column_degrees(result: Segmentation, bscan: int) -> np.ndarray:
    """Each of a circle's columns' angle from temporal, through superior, from 0 to 360."""
    circle = result.fitted_geometry.select([bscan])
    return circle_degrees(circle, result.laterality, np.arange(circle.columns) + 0.5) % 360


def tsnit(result: Segmentation, values: np.ndarray) -> np.ndarray:
    """(count, columns): the mean of (count, circles, columns) values, from the temporal side on."""
    order = np.argsort([column_degrees(result, bscan) for bscan in range(len(result.boundaries))])
    ordered = np.take_along_axis(values, order[None], 2)
    return np.asarray(np.ma.masked_invalid(ordered).mean(axis=1).filled(np.nan))


def bin_edges(result: Segmentation) -> np.ndarray:
    """The columns at which the bins start and end over which A-scans are averaged."""
    columns = result.boundaries.shape[2]
    return np.r_[np.arange(0, columns, max(int(_BIN_UM / result.column_um), 1)), columns]


def _measure_grid(result: Segmentation, geometry: Geometry) -> Measurement:
    centre, place, doubts, eye_warning = grid_centre(result)
    notes = (*scale_notes(result), *doubts)
    bins = _Bins(result)
    grid = etdrs_grid(geometry, result.laterality, place, bins.edges, bins.covered)
    mean, half = bins.average(grid.weights_um2, grid.correlated)
    elevation = measure_elevation(result, place)
    return Measurement(
        "etdrs",
        tuple(layer_spans(result.names)),
        ETDRS_SECTORS,
        mean,
        half,
        mean * grid.areas_um2 * _MM3_PER_UM3,
        grid.coverage,
        fovea=(float(centre[0]), float(centre[1])),
        laterality=result.laterality,
        notes=(*notes, *(elevation.notes if elevation else ()), *grid.notes),
        eye_warning=eye_warning,
        fovea_um=(float(place[0]), float(place[1])),
        elevation=elevation,
    )


def _place_of(fovea: tuple[float, float], geometry: Geometry) -> np.ndarray:
    """Where the user's fovea lies. Only in an orderly raster can it be between two B-scans."""
    bscan, column = fovea
    if not (0 <= bscan <= len(geometry) - 1 and 0 <= column <= geometry.columns - 1):
        raise InputError(f"The fovea {fovea} lies outside the scan's B-scans and columns.")
    return geometry.place_um(bscan if geometry.is_orderly else round(bscan), column)


def _measure_circle(result: Segmentation, garway_heath: bool) -> Measurement:
    sectors = GARWAY_HEATH_SECTORS if garway_heath else CIRCLE_SECTORS
    bins, geometry = _Bins(result), result.fitted_geometry
    shares = circle_shares(geometry, result.laterality, bins.edges, sectors)
    weights, layers = shares * bins.covered, tuple(layer_spans(result.names))
    mean, half = bins.average(weights, bins.correlated)
    profiles = tsnit(result, np.array([thickness_map(result, one) for one in layers]))
    notes, compared = [*scale_notes(result), *side_notes(result)], None
    notes += [Note(Code.GARWAY_HEATH)] if garway_heath else []
    if RNFL in layers:
        norm, note = norm_for(result)
        compared = compare(norm, profiles[layers.index(RNFL)], sectors) if norm else None
        notes.append(note)
    return Measurement(
        "circle",
        layers,
        tuple(sectors),
        mean,
        half,
        mean * np.nan,
        weights.sum(axis=(1, 2)) / shares.sum(axis=(1, 2)),
        profiles,
        laterality=result.laterality,
        notes=tuple(notes),
        norm=compared,
    )


def _measure_lines(result: Segmentation) -> Measurement:
    bins, notes = _Bins(result), scale_notes(result)
    weights = (np.diff(bins.edges) * bins.covered)[None]
    mean, half = bins.average(weights, bins.correlated)
    coverage = weights.sum(axis=(1, 2)) / result.has_retina.size
    if len(result.boundaries) > 1:
        notes += (Note(Code.NO_AREA),)
    elevation = measure_elevation(result, None)
    return Measurement(
        "line",
        tuple(layer_spans(result.names)),
        ("all",),
        mean,
        half,
        mean * np.nan,
        coverage,
        notes=(*notes, *(elevation.notes if elevation else ())),
        elevation=elevation,
    )


def scale_notes(result: Segmentation) -> tuple[str, ...]:
    """A warning if the user insists on an axial spacing that the retina contradicts."""
    stated, estimated = result.spacing_um[1], result.estimated_row_um
    if estimated is None or 1 / _FITTING_SCALE < stated / estimated < _FITTING_SCALE:
        return ()
    return (Note(Code.SPACING_DOUBTFUL, stated=stated, estimated=estimated),)


def _require(result: Segmentation, known: dict[str, bool]) -> None:
    if unknown := [name for name, is_known in known.items() if not is_known]:
        why = "which this scan does not state."
        if result.estimated_row_um and not result.has_scale:
            why = "and a scale that was estimated from the retina cannot measure it."
        raise InputError(
            f"Measuring needs the {' and the '.join(unknown)}, {why} "
            "Give --spacing or --laterality, or use napari's Segment tab."
        )


class _Bins:
    """Boundaries and their std, averaged over a few columns at a time. Both are 0 in gaps."""

    def __init__(self, result: Segmentation) -> None:
        self.result = result
        self.edges = bin_edges(result)
        known = np.isfinite(result.boundaries).all(axis=1, keepdims=True)
        counts = np.add.reduceat(known, self.edges[:-1], axis=2, dtype=float)
        self.covered = counts[:, 0] / np.diff(self.edges)

        def binned(values: np.ndarray) -> np.ndarray:
            sums = np.add.reduceat(np.where(known, values, 0), self.edges[:-1], axis=2, dtype=float)
            return np.asarray(sums / np.maximum(counts, 1))

        self.rows, self.std = binned(result.boundaries), binned(result.std)

    def correlated(self, loads: np.ndarray, lateral_um: float, across_um: float) -> np.ndarray:
        """As ``Grid.correlated``, for B-scans without a grid."""
        along = decay(self.edges[:-1] * self.result.column_um, lateral_um)
        return np.asarray(decay(bscan_positions(self.result), across_um) @ loads @ along)

    def average(
        self, weights: np.ndarray, correlated: Callable[[np.ndarray, float, float], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each layer's mean under (sectors, B-scans, bins) weights, and its 95% half-width."""
        result, model = self.result, self.result.error_model
        total = weights.sum(axis=(1, 2), keepdims=True)
        weights = weights / np.where(total > 1e-9, total, np.nan)
        top, bottom = np.array(list(layer_spans(result.names).values())).T
        means = np.tensordot(self.rows, weights, ((0, 2), (1, 2)))

        per_bscan, per_eye = model["shared"]
        by_sector = weights[:, None] * self.std.swapaxes(0, 1)
        halves = []
        for loads, spread in zip(
            by_sector, correlated(by_sector, *model["lengths_um"]), strict=True
        ):
            sums = loads.sum(axis=2)
            local = np.tensordot(loads, spread, ((1, 2), (1, 2)))
            covariance = (1 - per_bscan - per_eye) * local + per_bscan * sums @ sums.T
            covariance += per_eye * np.outer(sums.sum(axis=1), sums.sum(axis=1))
            covariance *= model["correlation"]
            variance = (
                covariance[top, top] + covariance[bottom, bottom] - 2 * covariance[top, bottom]
            )
            halves.append(STDS_FOR_95 * np.sqrt(np.maximum(variance, 0)))
        axial = result.row_um
        return (means[bottom] - means[top]) * axial, np.array(halves).T * axial
