"""Join the files over which one volume is split, as PS3.3 C.8.17.16 allows.

A series may also hold the same volume twice, or volumes of two places. So files are joined only
if their B-scans lie side by side, and each file's come after the last one's.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from octlayers.core.geometry import Geometry
from octlayers.io.dicom.frames import Frame
from octlayers.io.dicom.layout import layout_of

_SIDEWAYS = 0.05  # of their length, by which the B-scans of one raster may be shifted along it
_WIDEST_GAP = 1.5  # between two parts, in units of the longer one's extent


def joined(pieces: list[list[Frame]]) -> list[list[Frame]]:
    """The pieces, with those that are parts of one raster as one."""
    families: dict[object, list[list[Frame]]] = {}
    for piece in filter(None, pieces):
        first = piece[0]
        uids = [first.dataset.get(f"{name}UID") for name in ("SeriesInstance", "FrameOfReference")]
        key = (*map(str, uids), first.eye, first.shape) if uids[0] else id(piece)
        families.setdefault(key, []).append(piece)
    wholes: dict[int, list[Frame]] = {}  # by the first piece of each, in whose place it goes
    for family in families.values():
        if len(family) > 1 and (ordered := _in_order(family)):
            wholes |= {id(piece): [] for piece in family}
            wholes[id(family[0])] = [frame for piece in ordered for frame in piece]
    return [whole for piece in pieces if (whole := wholes.get(id(piece), piece))]


def _in_order(family: list[list[Frame]]) -> list[list[Frame]] | None:
    """The pieces as they follow one another, or None if they do not."""
    places = _places([frame for piece in family for frame in piece])
    if places is None:
        return None
    own = np.split(places, np.cumsum(list(map(len, family)))[:-1])
    longest = max(own, key=len)
    own = [one * (np.sign(longest[-1] - longest[0]) or 1) for one in own]
    order = np.argsort([one[0] for one in own])
    steps = np.diff(np.concatenate([own[index] for index in order]))
    if steps.min() < np.median(steps) / 2 or np.median(steps) <= 0:
        return None
    reach = _WIDEST_GAP * (np.ptp(longest) + np.median(steps))
    if any(own[after][0] - own[before][-1] > reach for before, after in pairwise(order)):
        return None
    return [family[index] for index in order]


def _places(frames: list[Frame]) -> np.ndarray | None:
    """How far across the raster each frame lies, or else its number in its stack."""
    if any(frame.corner or len(frame.trace) for frame in frames):
        geometry = layout_of(frames).geometry
        return geometry.positions_um if geometry and _is_one_raster(geometry) else None
    numbers = [frame.value("FrameContentSequence", "InStackPositionNumber") for frame in frames]
    return None if None in numbers else np.array(numbers, float)


def _is_one_raster(geometry: Geometry) -> bool:
    along = geometry.starts_um @ geometry.directions[0]
    return geometry.layout == "raster" and np.ptp(along) < _SIDEWAYS * geometry.lengths_um[0]
