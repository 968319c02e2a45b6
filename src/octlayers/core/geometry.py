"""Where each A-scan lies on the fundus, and how that is known."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from octlayers.core.errors import InputError
from octlayers.core.notes import Code, Note

PATTERNS = ("raster", "line", "circle")
ASSUMED, INFERRED, STATED = CERTAINTIES = ("assumed", "inferred", "stated")
FACTS = ("ascan_scale", "bscan_scale", "ascan_side", "bscan_side")
SIDES = {"left": (-1, 0), "right": (1, 0), "inferior": (0, -1), "superior": (0, 1)}

_FARTHEST_UM = 1e9  # keeps products of coordinates finite
_PARALLEL_SINE = 0.035  # two degrees
_LEAST_RASTER_UM = 5.0  # parallel B-scans within less than this are repeats of one line
_HUB_SHARE = 0.03  # radial lines pass their hub within this share of their length
_LEAST_SPOKE_SHARE = 0.1  # of its length, a line must reach beyond the hub to count on that side
_WIDEST_WEDGE = np.radians(46)  # four lines are the fewest that sample every ETDRS sector


@dataclass(frozen=True, eq=False, repr=False)
class Geometry:
    """The course of each B-scan over the fundus.

    Places are (x, y) in µm, from any origin, as on a fundus picture: x runs to the right and y
    towards superior. So nasal is towards higher x in a right eye, and lower x in a left one.

    Attributes
    ----------
    starts_um, ends_um : (B-scans, 2) arrays
        The outer edges of each B-scan's first and last column. A circle's end is its centre.
    columns
        The A-scans of a B-scan, which are evenly spaced.
    pattern : {"raster", "line", "circle"}
    clockwise
        Which way circles run.
    ascan_scale, bscan_scale : {"stated", "inferred", "assumed"}
        How the length of the B-scans is known, and the distances or angles between them. What a
        file or the user says is stated. An assumed scale is a placeholder, never to measure with.
    ascan_side, bscan_side : {"stated", "inferred", "assumed"}
        How it is known at which side the first A-scan lies, and the first B-scan.
    localizer : (2, 3) array, optional
        Takes (row, column, 1) of the scan's fundus picture to (x, y). Pixels are centred on
        whole numbers.
    """

    starts_um: np.ndarray
    ends_um: np.ndarray
    columns: int
    pattern: str
    clockwise: bool = False
    ascan_scale: str = STATED
    bscan_scale: str = STATED
    ascan_side: str = STATED
    bscan_side: str = STATED
    localizer: np.ndarray | None = None

    def __post_init__(self) -> None:
        for name in ("starts_um", "ends_um", "localizer"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, np.array(getattr(self, name), float))
        if not can_place(self.starts_um, self.ends_um) or self.columns < 1:
            raise InputError(
                "A geometry needs a start and a different end, as x and y in µm, for each B-scan."
            )
        if self.pattern not in PATTERNS:
            raise InputError(f"The pattern must be raster, line or circle, not {self.pattern!r}.")
        if any(getattr(self, fact) not in CERTAINTIES for fact in FACTS):
            raise InputError("A geometry's scales and sides are stated, inferred or assumed.")
        if self.localizer is not None and not _is_mapping(self.localizer):
            raise InputError("A geometry's localizer is an invertible matrix of 2 x 3 numbers.")

    @classmethod
    def of_lines(
        cls, starts_um: ArrayLike, ends_um: ArrayLike, columns: int, **details: Any
    ) -> Geometry:
        """Straight B-scans. They are a raster if they lie side by side."""
        lines = cls(np.asarray(starts_um), np.asarray(ends_um), columns, "raster", **details)
        return lines if lines.layout == "raster" else lines.replace(pattern="line")

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> Geometry:
        """The inverse of ``as_dict``."""
        try:
            return cls(**{one.name: plain[one.name] for one in fields(cls)})
        except (KeyError, TypeError, ValueError):
            raise InputError("its geometry is incomplete or damaged.") from None

    def as_dict(self) -> dict[str, Any]:
        """The attributes as plain numbers, lists and text, fit for JSON."""
        return {one.name: np.asarray(getattr(self, one.name)).tolist() for one in fields(self)}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Geometry) and self.as_dict() == other.as_dict()

    def __hash__(self) -> int:
        return hash((len(self), self.columns, self.pattern))

    def __len__(self) -> int:
        return len(self.starts_um)

    def __repr__(self) -> str:
        return f"Geometry({self.layout}, {len(self)} x {self.columns}, {self.certainty})"

    def replace(self, **changes: Any) -> Geometry:
        """Return a geometry with some attributes changed."""
        return replace(self, **changes)

    def select(self, bscans: Sequence[int] | np.ndarray) -> Geometry:
        """The given B-scans, where they lie."""
        index = np.asarray(bscans, int)
        return self.replace(starts_um=self.starts_um[index], ends_um=self.ends_um[index])

    def mapped(self, matrix: np.ndarray) -> Geometry:
        """Stretch, turn or mirror everything, the localizer too, by a (2, 2) matrix."""
        return self.replace(
            starts_um=self.starts_um @ matrix.T,
            ends_um=self.ends_um @ matrix.T,
            clockwise=self.clockwise != bool(np.linalg.det(matrix) < 0),
            localizer=None if self.localizer is None else matrix @ self.localizer,
        )

    @cached_property
    def layout(self) -> str:
        """Either "raster" or "radial", which span an area, or else "circle" or "lines"."""
        if self.pattern == "circle":
            return "circle"
        if self.pattern == "raster":
            spread = self.is_parallel and np.ptp(self.positions_um) > _LEAST_RASTER_UM
            return "raster" if spread else "lines"
        return "radial" if self._is_radial() else "lines"

    @property
    def scale(self) -> str:
        """The less certain of the two scales, of those that matter to this layout."""
        return self._weakest(self.ascan_scale, self.bscan_scale)

    @property
    def sides(self) -> str:
        """The less certain of the two sides, of those that matter to this layout."""
        return self._weakest(self.ascan_side, self.bscan_side)

    @property
    def certainty(self) -> str:
        """``scale`` and ``sides`` in words."""
        return f"scale {self.scale}, sides {self.sides}"

    @property
    def lengths_um(self) -> np.ndarray:
        """Each B-scan's length."""
        spans = np.linalg.norm(self.ends_um - self.starts_um, axis=1)
        return np.asarray(spans * (2 * np.pi if self.pattern == "circle" else 1))

    @property
    def lateral_um(self) -> float:
        """The usual distance between neighbouring A-scans."""
        return float(np.median(self.lengths_um)) / self.columns

    @cached_property
    def directions(self) -> np.ndarray:
        """(B-scans, 2): the unit vector from each start to its end."""
        spans = self.ends_um - self.starts_um
        return np.asarray(spans / np.linalg.norm(spans, axis=1, keepdims=True))

    @property
    def is_parallel(self) -> bool:
        """Whether all B-scans are straight and parallel, whichever way each runs."""
        sines = self.directions @ _normal(self.directions[0])
        return self.pattern != "circle" and bool(np.abs(sines).max() < _PARALLEL_SINE)

    @cached_property
    def across(self) -> np.ndarray:
        """The unit vector at right angles to parallel B-scans, from the first towards the last."""
        normal = _normal(self.directions[0])
        offsets = (self._middles - self._middles[0]) @ normal
        last = offsets[-1] or offsets[np.abs(offsets).argmax()]
        return -normal if last < 0 else normal

    @property
    def positions_um(self) -> np.ndarray:
        """How far each of parallel B-scans lies ``across`` from the first."""
        return np.asarray((self._middles - self._middles[0]) @ self.across)

    @cached_property
    def hub_um(self) -> np.ndarray:
        """The place nearest to all lines, where those of a radial scan cross."""
        normals = _normal(self.directions)
        return np.linalg.lstsq(normals, (normals * self.starts_um).sum(axis=1))[0]

    def spokes(self) -> tuple[np.ndarray, np.ndarray]:
        """The B-scan of each arm that leaves the hub, and its angle, by rising angle."""
        before = ((self.hub_um - self.starts_um) * self.directions).sum(axis=1) / self.lengths_um
        arms = np.concatenate([self.directions, -self.directions])
        long = np.flatnonzero(np.r_[1 - before, before] > _LEAST_SPOKE_SHARE)
        angles = np.arctan2(arms[long, 1], arms[long, 0])
        order = np.argsort(angles)
        return long[order] % len(self), angles[order]

    @property
    def starting_sides(self) -> tuple[str, str]:
        """The ``SIDES`` of the first of parallel B-scans and of its first A-scan, known or not."""
        (x, y), (right, up) = self.directions[0], self.across
        if abs(x) >= abs(y):
            return "inferior" if up > 0 else "superior", "left" if x > 0 else "right"
        return "left" if right > 0 else "right", "inferior" if y > 0 else "superior"

    @property
    def first_bscan(self) -> str | None:
        """The side at which a raster starts, unless that is only assumed."""
        known = self.layout == "raster" and self.bscan_side != ASSUMED
        return self.starting_sides[0] if known else None

    @property
    def first_ascan(self) -> str | None:
        """The side at which parallel B-scans start, unless that is only assumed."""
        return self.starting_sides[1] if self.is_parallel and self.ascan_side != ASSUMED else None

    @property
    def stated_sides(self) -> dict[str, str]:
        """Those of ``first_bscan`` and ``first_ascan`` that are stated, by name."""
        sides = {
            "first_bscan": self.first_bscan if self.bscan_side == STATED else None,
            "first_ascan": self.first_ascan if self.ascan_side == STATED else None,
        }
        return {name: side for name, side in sides.items() if side}

    def points_um(self, columns: ArrayLike | None = None) -> np.ndarray:
        """(B-scans, columns, 2): the place of every A-scan, or of those at some ``columns``."""
        index = np.arange(self.columns) if columns is None else np.atleast_1d(columns)
        shares = (index[:, None] + 0.5) / self.columns
        starts, ends = self.starts_um[:, None], self.ends_um[:, None]
        if self.pattern != "circle":
            return np.asarray(starts + shares * (ends - starts))
        angles = shares * 2 * np.pi * (-1 if self.clockwise else 1)
        radii = starts - ends
        return np.asarray(ends + radii * np.cos(angles) + _normal(radii) * np.sin(angles))

    def place_um(self, bscan: float, column: float) -> np.ndarray:
        """The place of one point, which may lie between B-scans and between columns."""
        points = self.points_um(column)[:, 0]
        return np.array([np.interp(bscan, np.arange(len(self)), values) for values in points.T])

    def locate(self, place_um: ArrayLike) -> tuple[float, float]:
        """The B-scan and column nearest to a place. In an orderly raster, between two B-scans."""
        place = np.asarray(place_um, float)
        if self.pattern == "circle":
            distances = np.linalg.norm(self.points_um() - place, axis=2)
            nearest, column = np.unravel_index(distances.argmin(), distances.shape)
            return float(nearest), float(column)
        offsets = place - self.starts_um
        columns = (offsets * self.directions).sum(axis=1) / self.lengths_um * self.columns - 0.5
        bscan = float(np.abs((offsets * _normal(self.directions)).sum(axis=1)).argmin())
        if self.is_orderly:
            position = (place - self._middles[0]) @ self.across
            bscan = float(np.interp(position, self.positions_um, np.arange(len(self))))
        between = np.interp(bscan, np.arange(len(self)), columns)
        return bscan, float(np.clip(between, 0, self.columns - 1))

    @property
    def is_orderly(self) -> bool:
        """Whether it is a raster whose B-scans follow one another and all run the same way."""
        return bool(
            self.layout == "raster"
            and (np.diff(self.positions_um) > 0).all()
            and (self.directions @ self.directions[0] > 0).all()
        )

    def on_localizer(self, places_um: ArrayLike) -> np.ndarray:
        """The (..., 2) rows and columns of the fundus picture at (..., 2) places."""
        if self.localizer is None:
            raise InputError("This scan does not say where it lies on a fundus picture.")
        offsets = np.asarray(places_um, float) - self.localizer[:, 2]
        return np.asarray(offsets @ np.linalg.inv(self.localizer[:, :2]).T)

    def scale_notes(self) -> tuple[str, ...]:
        """What to tell of any length on the fundus that is an estimate."""
        notes = []
        if self.ascan_scale == INFERRED:
            notes.append(Note(Code.SPACING_INFERRED, axis="lateral"))
        if self.bscan_scale == INFERRED and self.layout == "raster":
            notes.append(Note(Code.SPACING_INFERRED, axis="B-scan"))
        if self.bscan_scale == INFERRED and self.layout == "radial":
            notes.append(Note(Code.ANGLES_INFERRED))
        return tuple(notes)

    def side_notes(self) -> tuple[str, ...]:
        """What every output that names a side must tell, unless the sides are stated."""
        verbs = {ASSUMED: "taken", INFERRED: "inferred"}
        if self.sides == STATED:
            return ()
        if self.layout == "circle":
            return (Note(Code.CIRCLE_WAY_UNSTATED, how=verbs[self.sides]),)
        if not self.is_parallel:
            return (Note(Code.DIRECTIONS_UNSTATED, certainty=self.sides),)
        (bscan, ascan), notes = self.starting_sides, []
        if self.ascan_side != STATED:
            how = verbs[self.ascan_side]
            notes.append(Note(Code.SIDE_UNSTATED, what="A-scan", how=how, side=ascan))
        if self.bscan_side != STATED and self.layout == "raster":
            how = verbs[self.bscan_side]
            notes.append(Note(Code.SIDE_UNSTATED, what="B-scan", how=how, side=bscan))
        return tuple(notes)

    @property
    def _middles(self) -> np.ndarray:
        return np.asarray((self.starts_um + self.ends_um) / 2)

    def _weakest(self, of_ascans: str, of_bscans: str) -> str:
        if self.layout in ("raster", "radial"):
            return min(of_ascans, of_bscans, key=CERTAINTIES.index)
        return of_ascans

    def _is_radial(self) -> bool:
        if self.is_parallel or self.bscan_scale == ASSUMED:
            return False
        offsets = (self.hub_um - self.starts_um) / self.lengths_um[:, None]
        misses = np.abs((offsets * _normal(self.directions)).sum(axis=1))
        beyond = np.abs((offsets * self.directions).sum(axis=1) - 0.5) - 0.5
        if max(misses.max(), beyond.max()) > _HUB_SHARE:
            return False
        angles = self.spokes()[1]
        return bool(np.diff(angles, append=angles[0] + 2 * np.pi).max() < _WIDEST_WEDGE)


def can_place(starts_um: np.ndarray, ends_um: np.ndarray) -> bool:
    """Whether these are usable starts and ends, which a header's zeros or rubbish are not."""
    return bool(
        starts_um.shape == ends_um.shape
        and starts_um.shape[1:] == (2,)
        and len(starts_um) > 0
        and (np.abs([starts_um, ends_um]) < _FARTHEST_UM).all()
        and (np.linalg.norm(ends_um - starts_um, axis=1) > 1 / _FARTHEST_UM).all()
    )


def _is_mapping(matrix: np.ndarray) -> bool:
    return bool(
        matrix.shape == (2, 3) and np.isfinite(matrix).all() and np.linalg.det(matrix[:, :2]) != 0
    )


def _normal(vectors: np.ndarray) -> np.ndarray:
    """Each vector, turned anticlockwise by a right angle."""
    return np.stack([-vectors[..., 1], vectors[..., 0]], axis=-1)
