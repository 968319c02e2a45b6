"""How much each A-scan counts in each sector, from a scan's geometry alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from octlayers.analysis.en_face import neighbours
from octlayers.core.errors import InputError
from octlayers.core.geometry import ASSUMED, Geometry
from octlayers.core.notes import Code, Note
from octlayers.model.splines import spline_weights

ETDRS_RADII_UM = (500.0, 1500.0, 3000.0)
SIDES = ("superior", "nasal", "inferior", "temporal")
ETDRS_SECTORS = (
    "centre",
    *(f"{ring} {side}" for ring in ("inner", "outer") for side in SIDES),
    "all",
)
_PARTS = len(ETDRS_SECTORS) - 1  # the sectors that do not overlap
_STEP_UM = 20.0  # between the lines along which a raster's sectors are integrated
_RING_UM, _RAYS = 10.0, 360  # the polar cells over which a radial scan's are
_REPEAT_UM = 2.0  # B-scans closer than this are repeats, and share one weight


@dataclass(frozen=True)
class Grid:
    """The ETDRS grid on one scan. Sectors are in the order of ``ETDRS_SECTORS``.

    Attributes
    ----------
    edges : (bins + 1,) array
        The columns at which bins of neighbouring A-scans start and end.
    weights_um2 : (sectors, B-scans, bins) array
        The area that each bin stands for, so that a weighted sum of thicknesses is a volume.
        It is zero in gaps, and may be slightly negative where a spline joins the B-scans.
    coverage : (sectors,) array
        The share of each sector that the weights cover.
    notes
        Each scale and side that is not stated, and what is interpolated.
    """

    geometry: Geometry
    edges: np.ndarray
    weights_um2: np.ndarray
    coverage: np.ndarray
    notes: tuple[str, ...]

    @property
    def areas_um2(self) -> np.ndarray:
        """The covered area of each sector."""
        return np.asarray(self.weights_um2.sum(axis=(1, 2)))

    def means(self, values: np.ndarray) -> np.ndarray:
        """(..., sectors): the means of (..., B-scans, bins) values. NaN where none is covered."""
        used = np.where(self.weights_um2.any(axis=0), values, 0)
        sums = np.tensordot(used, self.weights_um2, ((-2, -1), (1, 2)))
        return np.asarray(sums / np.where(self.coverage > 0, self.areas_um2, np.nan))

    def correlated(self, loads: np.ndarray, lateral_um: float, across_um: float) -> np.ndarray:
        """Multiply (..., B-scans, bins) loads by the correlation of the bins' errors.

        It decays exponentially, over the given distances along a B-scan and across a raster.
        On a radial scan the first holds in every direction. The variance of a weighted sum is
        the sum of ``loads * correlated(loads)``, for loads of weight times std.
        """
        geometry = self.geometry
        if geometry.layout == "radial":
            from scipy.spatial.distance import cdist

            points = geometry.points_um((self.edges[:-1] + self.edges[1:] - 1) / 2)
            flat = loads.reshape(*loads.shape[:-2], -1)
            kernels = (np.exp(-cdist(points.reshape(-1, 2), one) / lateral_um) for one in points)
            return np.stack([flat @ kernel for kernel in kernels], axis=-2)
        along = decay(self.edges[:-1] * geometry.lateral_um, lateral_um)
        backwards = (geometry.directions @ geometry.directions[0] < 0)[:, None]
        aligned = np.where(backwards, loads[..., ::-1], loads)
        spread = decay(geometry.positions_um, across_um) @ aligned @ along
        return np.where(backwards, spread[..., ::-1], spread)


def has_grid(geometry: Geometry) -> bool:
    """Whether the B-scans span an area, so that the ETDRS grid can be laid on them."""
    return geometry.layout in ("raster", "radial")


def etdrs_grid(
    geometry: Geometry,
    laterality: str | None,
    centre_um: ArrayLike,
    edges: np.ndarray | None = None,
    covered: np.ndarray | None = None,
) -> Grid:
    """Lay the grid on a raster of any order and direction, or on a radial scan.

    Parameters
    ----------
    laterality : {"OD", "OS"}
    centre_um : (x, y)
        The fovea's place: ``Fovea.place_um``, or ``geometry.place_um(bscan, column)``.
    edges : (bins + 1,) array, optional
        From 0 to the number of columns. By default each column is a bin.
    covered : (B-scans, bins) array, optional
        The share of each bin that has values. By default all have.
    """
    if not has_grid(geometry):
        raise InputError("The ETDRS grid needs a raster, or a radial scan of four or more lines.")
    needs = {
        "B-scan spacing": geometry.bscan_scale != ASSUMED,
        "lateral spacing": geometry.ascan_scale != ASSUMED,
        "laterality": laterality in ("OD", "OS"),
    }
    if unknown := [name for name, known in needs.items() if not known]:
        raise InputError(f"The ETDRS grid needs the {' and the '.join(unknown)}.")
    edges = np.arange(geometry.columns + 1) if edges is None else np.asarray(edges)
    if covered is None:
        covered = np.ones((len(geometry), len(edges) - 1))
    weigh = _raster_weights if geometry.layout == "raster" else _radial_weights
    weights, whole = weigh(geometry, np.asarray(centre_um, float), laterality, edges, covered * 1.0)
    weights = np.concatenate([weights, weights.sum(axis=0, keepdims=True)])
    coverage = np.clip(weights.sum(axis=(1, 2)) / np.r_[whole, whole.sum()], 0, 1)
    coverage[coverage < 1e-9] = 0  # what rounding leaves of a sector that lies outside
    notes = geometry.scale_notes() + geometry.side_notes()
    if geometry.layout == "radial":
        notes = (Note(Code.RADIAL_INTERPOLATED, count=len(geometry)), *notes)
    return Grid(geometry, edges, weights * (coverage > 0)[:, None, None], coverage, notes)


def circle_degrees(geometry: Geometry, laterality: str | None, edges: np.ndarray) -> np.ndarray:
    """Each column edge's angle on a circle, from temporal through superior, nasal and inferior.

    The angles start within half a turn of 0 and do not wrap, so they fall on a circle that runs
    the other way. Without the eye or the circle's sides, it is taken to run in that order.
    """
    turned = edges / geometry.columns * 360
    if laterality is None or geometry.sides == ASSUMED:
        return np.asarray(turned)
    x, y = geometry.starts_um[0] - geometry.ends_um[0]
    right_eye = laterality == "OD"
    start = np.degrees(np.arctan2(y, -x if right_eye else x))
    return np.asarray(start + (turned if geometry.clockwise == right_eye else -turned))


def sector_of(offsets: np.ndarray, laterality: str | None) -> np.ndarray:
    """The index in ``ETDRS_SECTORS`` at (..., 2) offsets from the centre; the last if outside."""
    x, y = offsets[..., 0] * (1 if laterality == "OD" else -1), offsets[..., 1]
    ring = np.searchsorted(ETDRS_RADII_UM, np.hypot(x, y))
    side = np.where(np.abs(y) > np.abs(x), np.where(y > 0, 0, 2), np.where(x > 0, 1, 3))
    return np.where(ring == 0, 0, np.minimum(1 + len(SIDES) * (ring - 1) + side, _PARTS))


def _radial_weights(
    geometry: Geometry, centre: np.ndarray, eye: str | None, edges: np.ndarray, covered: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The nine sectors' weights and whole areas, summed over small polar cells."""
    radii = np.arange(_RING_UM / 2, ETDRS_RADII_UM[-1], _RING_UM)
    angles = (np.arange(_RAYS) + 0.5) / _RAYS * 2 * np.pi
    offsets = np.kron(radii[:, None], np.column_stack([np.cos(angles), np.sin(angles)]))
    areas = radii.repeat(_RAYS) * _RING_UM * 2 * np.pi / _RAYS
    sectors, near = sector_of(offsets, eye), neighbours(geometry, centre + offsets)
    bins = np.searchsorted(edges, near.columns, side="right") - 1
    present = covered[near.bscans, bins]
    weights = np.zeros((_PARTS, *covered.shape))
    shares = near.shares_where(present > 0)
    np.add.at(weights, (sectors, near.bscans, bins), shares * present[0] * areas)
    return weights, np.bincount(sectors, areas)


def _raster_weights(
    geometry: Geometry, centre: np.ndarray, eye: str | None, edges: np.ndarray, covered: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The nine sectors' weights and whole areas, integrated along closely spaced lines.

    B-scans may start at different places and run either way, so the work is done in cells that
    they all share, and each then gathers the cells that lie in its own bins.
    """
    offsets = geometry.points_um(edges - 0.5) - centre
    own_edges = offsets @ geometry.directions[0]
    cells = _extended(own_edges[0], own_edges.min(), own_edges.max())
    present = np.array(
        [
            _gathered(share * np.abs(np.diff(own)), own, cells) / np.diff(cells)
            for share, own in zip(covered, own_edges, strict=True)
        ]
    )
    present[present < 1e-6] = 0
    positions, station = stations(offsets.mean(axis=1) @ geometry.across)
    at_station = np.zeros((len(positions), len(cells) - 1))
    np.maximum.at(at_station, station, present)

    reach = ETDRS_RADII_UM[-1]
    lines = np.arange(_STEP_UM / 2 - reach, reach, _STEP_UM)
    pieces = _pieces(geometry, lines, eye)
    # Each B-scan covers half the way to its neighbours; values between them come from a spline.
    first, last = positions[[0, -1]] + np.diff(positions)[[0, -1]] * [-0.5, 0.5]
    nearest = np.abs(lines[:, None] - positions).argmin(axis=1)
    counted = at_station[nearest] * ((lines >= first) & (lines <= last))[:, None]
    splined = spline_weights(positions, np.clip(lines, positions[0], positions[-1]))
    weights = _out_of_gaps(splined.T @ (_widths(*pieces, cells) * counted), at_station > 0)

    repeats = np.zeros_like(at_station)
    np.add.at(repeats, station, present)
    weights = weights[:, station] * np.divide(
        present, repeats[station], out=np.zeros_like(present), where=present > 0
    )
    gathered = np.zeros((_PARTS, *covered.shape))
    for bscan, own in enumerate(own_edges):
        for sector in np.flatnonzero(weights[:, bscan].any(axis=1)):
            gathered[sector, bscan] = _gathered(weights[sector, bscan], cells, own)
    whole = _widths(*pieces, np.array([-reach, reach])).sum(axis=(1, 2))
    return gathered * (covered > 0) * _STEP_UM, whole * _STEP_UM


def _extended(edges: np.ndarray, low: float, high: float) -> np.ndarray:
    """Rising edges, continued at about their own step until they reach ``low`` and ``high``."""
    step = np.diff(edges).max()
    before, after = (np.ceil(max(gap, 0) / step) for gap in (edges[0] - low, high - edges[-1]))
    before, after = (min(count, len(edges)) for count in (before, after))
    return np.r_[
        edges[0] - np.arange(before, 0, -1) * step,
        edges,
        edges[-1] + np.arange(1, after + 1) * step,
    ]


def _gathered(amounts: np.ndarray, edges: np.ndarray, new_edges: np.ndarray) -> np.ndarray:
    """Share out the amounts in bins among other bins. Either set of edges may be falling."""
    if edges[0] > edges[-1]:
        amounts, edges = amounts[::-1], edges[::-1]
    totals = np.interp(new_edges, edges, np.r_[0, np.cumsum(amounts)])
    return np.asarray(np.diff(totals) * np.sign(np.diff(new_edges)))


def stations(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct positions in rising order, and which of them each B-scan has."""
    order = np.argsort(positions)
    station = np.empty(len(order), int)
    apart = min(_REPEAT_UM, np.diff(positions[order]).max() / 2)
    station[order] = np.r_[0, np.cumsum(np.diff(positions[order]) > apart)]
    return np.bincount(station, positions) / np.bincount(station), station


def _pieces(
    geometry: Geometry, lines: np.ndarray, eye: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Cut lines, at these distances across from the centre, wherever they change sector.

    Returns the (lines, cuts) distances along the lines, and the sector between each two.
    """
    along, across, reach = geometry.directions[0], geometry.across, ETDRS_RADII_UM[-1]
    chords = np.sqrt(np.maximum(np.square(ETDRS_RADII_UM) - lines[:, None] ** 2, 0))
    diagonals = np.array([[1, 1], [1, -1]])
    slopes = diagonals @ along
    crossings = np.outer(lines, -(diagonals @ across) / np.where(slopes == 0, 1e-12, slopes))
    cuts = np.sort(np.hstack([-chords, chords, np.clip(crossings, -reach, reach)]))
    middles = (cuts[:, 1:] + cuts[:, :-1]) / 2
    return cuts, sector_of(middles[..., None] * along + lines[:, None, None] * across, eye)


def _widths(cuts: np.ndarray, sectors: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """(9 sectors, lines, cells): the µm of each line that lie in each cell and sector."""
    widths, line = np.zeros((_PARTS + 1, len(cuts), len(cells) - 1)), np.arange(len(cuts))
    for piece, sector in enumerate(sectors.T):
        widths[sector, line] += np.diff(np.clip(cells, cuts[:, [piece]], cuts[:, [piece + 1]]))
    return widths[:_PARTS]


def _out_of_gaps(weights: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Hand the weight in each gap to the nearest B-scan with values, so the spline stays calm."""
    count, cells = known.shape
    index = np.arange(count)[:, None]
    before = np.maximum.accumulate(np.where(known, index, -count), axis=0)
    after = np.minimum.accumulate(np.where(known, index, 2 * count)[::-1], axis=0)[::-1]
    nearest = np.clip(np.where(index - before <= after - index, before, after), 0, count - 1)
    moved = np.zeros_like(weights)
    for target, own in zip(moved, weights, strict=True):
        np.add.at(target, (nearest, np.arange(cells)), own)
    return moved


def decay(places: np.ndarray, length: float) -> np.ndarray:
    """The correlation between each two places on a line, which falls by e over ``length``."""
    return np.asarray(np.exp(-np.abs(np.subtract.outer(places, places)) / length))
