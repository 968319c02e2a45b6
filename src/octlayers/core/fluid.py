"""The fluid that a network saw in a scan.

Only the probability of fluid of either kind is kept. Its kind is that of the compartment in which
the boundaries now put it, so a corrected boundary can never leave the fluid out of date.
What the user painted is kept apart, and lies over that.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from octlayers.core.boundaries import fluid_walls

KINDS = ("intraretinal", "subretinal")  # in the order of their values in a mask, 1 and 2
CERTAIN = 255  # the level that stands for a probability of 1
LIKELY = 128  # from this level on, a pixel counts as fluid


@dataclass(frozen=True, eq=False)
class Patch:
    """The box of a B-scan outside which there is no fluid.

    ``levels`` is uint8, from 0 to ``CERTAIN``. Its last two axes are rows and columns, and start
    at the B-scan's row ``top`` and column ``left``.
    """

    top: int
    left: int
    levels: np.ndarray

    @classmethod
    def around(cls, levels: np.ndarray, top: int = 0, left: int = 0) -> Patch:
        """The smallest patch that holds all of the (rows, columns) ``levels`` above 0."""
        rows, columns = (np.flatnonzero(levels.any(axis=axis)) for axis in (1, 0))
        if not rows.size:
            return cls(0, 0, np.zeros((0, 0), np.uint8))
        inside = levels[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        return cls(top + int(rows[0]), left + int(columns[0]), inside.copy())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Patch):
            return NotImplemented
        return self.box == other.box and np.array_equal(self.levels, other.levels)

    @property
    def box(self) -> tuple[slice, slice]:
        """Its rows and columns in the B-scan."""
        height, width = self.levels.shape[-2:]
        return slice(self.top, self.top + height), slice(self.left, self.left + width)

    def by_kind(self, boundaries: np.ndarray, names: Sequence[str]) -> Patch:
        """With a first axis for the ``KINDS``, each within a B-scan's (boundaries, columns)."""
        rows, columns = self.box
        walls = boundaries[list(fluid_walls(names) or ()), None, columns]
        is_below = np.arange(rows.start, rows.stop, dtype=np.float32)[:, None] >= walls
        return replace(self, levels=self.levels * (is_below[:2] & ~is_below[1:]))

    def within(self, shape: tuple[int, int]) -> np.ndarray:
        """The levels in the whole of a B-scan of that shape."""
        whole = np.zeros((*self.levels.shape[:-2], *shape), np.uint8)
        whole[(..., *self.box)] = self.levels
        return whole

    def painted_over(self, paint: Patch) -> Patch:
        """A patch ``by_kind``, made certain wherever one of ``Fluid.painted`` has paint."""
        both = [one for one in (self, paint) if one.levels.size]
        top, left = min(one.top for one in both), min(one.left for one in both)
        shape = max(one.box[0].stop for one in both), max(one.box[1].stop for one in both)
        levels, strokes = self.within(shape)[:, top:, left:], paint.within(shape)[top:, left:]
        for value, own in enumerate(levels, 1):
            own[strokes > 0] = 0
            own[strokes == value + 1] = CERTAIN
        return Patch(top, left, levels)


def mask_of(levels: np.ndarray) -> np.ndarray:
    """0 none, 1 intraretinal and 2 subretinal, from levels with a first axis for the ``KINDS``."""
    intraretinal, subretinal = (levels >= LIKELY).view(np.uint8)
    return np.asarray(intraretinal + 2 * subretinal)


@dataclass(frozen=True)
class Fluid:
    """A scan's fluid. Read it through ``Segmentation.fluid_mask`` and ``fluid_probability``.

    Attributes
    ----------
    patches
        By B-scan. A B-scan without one was not looked at, which is not to say that it is dry.
    margins
        How far the true amount may lie below and above the one found, in units of
        ``analysis.fluid.doubt``. None if the model was not tried on unseen eyes.
    painted
        By B-scan, where the user overruled the network. A level is the mask's value plus 1, or 0
        where the network counts.
    """

    patches: Mapping[int, Patch]
    margins: tuple[float, float] | None = None
    painted: Mapping[int, Patch] = field(default_factory=dict)

    def with_patches(self, patches: Mapping[int, Patch | None]) -> Fluid:
        """A copy with those B-scans' patches in place of its own. None removes one."""
        return replace(self, patches=_merged(self.patches, patches))

    def with_paint(self, painted: Mapping[int, Patch | None]) -> Fluid:
        """The same for what is ``painted``."""
        return replace(self, painted=_merged(self.painted, painted))

    def arrays(self) -> dict[str, np.ndarray]:
        """What a result file holds of it.

        Each row of ``fluid_boxes`` is a B-scan, and the top, left, height and width of its patch.
        ``fluid_levels`` has the patches' pixels, row by row and one patch after another. The two
        arrays that start with ``fluid_painted`` are alike.
        """
        margins = {"fluid_margins": np.array(self.margins or (), float)}
        return _packed("fluid", self.patches) | _packed("fluid_painted", self.painted) | margins

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Fluid | None:
        """None if they hold no fluid. Raises ``ValueError`` or ``KeyError`` for damaged ones."""
        if "fluid_boxes" not in arrays:
            return None
        margins = checked_margins(arrays["fluid_margins"].tolist())
        return cls(_unpacked("fluid", arrays), margins, _unpacked("fluid_painted", arrays))

    def fits(self, shape: tuple[int, int, int], names: Sequence[str]) -> bool:
        """Whether it can belong to a scan of that shape, with those boundaries."""
        return fluid_walls(names) is not None and all(
            0 <= bscan < shape[0] and one.box[0].stop <= shape[1] and one.box[1].stop <= shape[2]
            for bscan, one in (*self.patches.items(), *self.painted.items())
        )


def checked_margins(values: Sequence[float] | None) -> tuple[float, float] | None:
    """``Fluid.margins`` from a file. Raises ``ValueError`` for impossible ones."""
    if not values:
        return None
    below, above = map(float, values)
    if not (0 <= below < np.inf and 0 <= above < np.inf):
        raise ValueError("the fluid's margins are not positive numbers")
    return below, above


def _merged(patches: Mapping[int, Patch], new: Mapping[int, Patch | None]) -> dict[int, Patch]:
    return {bscan: one for bscan, one in {**patches, **new}.items() if one is not None}


def _packed(prefix: str, patches: Mapping[int, Patch]) -> dict[str, np.ndarray]:
    ordered = sorted(patches.items())
    boxes = [(bscan, one.top, one.left, *one.levels.shape) for bscan, one in ordered]
    levels = [np.zeros(0, np.uint8), *(one.levels.ravel() for _, one in ordered)]
    return {
        f"{prefix}_boxes": np.array(boxes, np.int32).reshape(-1, 5),
        f"{prefix}_levels": np.concatenate(levels),
    }


def _unpacked(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[int, Patch]:
    boxes, levels = arrays[f"{prefix}_boxes"].astype(np.int64), arrays[f"{prefix}_levels"]
    is_table = boxes.shape[1:] == (5,) and (boxes >= 0).all() and levels.dtype == np.uint8
    if not is_table or levels.shape != (boxes[:, 3] @ boxes[:, 4],):
        raise ValueError("the fluid's pixels do not fill its boxes")
    pieces = np.split(levels, np.cumsum(boxes[:, 3] * boxes[:, 4]))[:-1]
    return {
        bscan: Patch(top, left, piece.reshape(size))
        for (bscan, top, left, *size), piece in zip(boxes.tolist(), pieces, strict=True)
    }
