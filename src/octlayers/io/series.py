"""Sort a file's B-scans into series that can each be one ``Scan``, and choose among them."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeVar

from octlayers.core.errors import InputError
from octlayers.core.geometry import Geometry

Item = TypeVar("Item")

_UNLIKE = 1.05  # sizes that differ by more than this factor cannot share one spacing


def split_unlike(
    acquisitions: Iterable[Iterable[Item]],
    traits: Callable[[Item], tuple[Hashable, Sequence[float]]],
) -> list[list[Item]]:
    """Split each acquisition's B-scans wherever they differ in kind, or in a size that is known.

    ``traits`` gives a B-scan's kind and sizes. What is split off comes last, so that each
    acquisition keeps its number.
    """
    firsts, extras = [], []
    for bscans in acquisitions:
        groups: list[tuple[Hashable, Sequence[float], list[Item]]] = []
        for bscan in bscans:
            kind, sizes = traits(bscan)
            for their_kind, their_sizes, members in groups:
                pairs = zip(sizes, their_sizes, strict=True)
                if kind == their_kind and not any(max(p) > _UNLIKE * min(p) for p in pairs):
                    members.append(bscan)
                    break
            else:
                groups.append((kind, sizes, [bscan]))
        firsts += [members for _, _, members in groups[:1]]
        extras += [members for _, _, members in groups[1:]]
    return firsts + extras


def describe(eye: str | None, geometry: Geometry | None, count: int) -> str:
    """A line by which to tell a series from the others."""
    kind = "scan" if geometry is None else geometry.layout
    if geometry is not None and kind == "circle":
        kind = f"circle of {geometry.lengths_um[0] / math.pi / 1000:.1f} mm"
    return f"{eye or 'unknown eye'} {kind}, {count} B-scan{'s' if count != 1 else ''}"


def choose(found: Sequence[Item], series: int | None, line: Callable[[Item], str]) -> Item:
    """One of a file's series, which must be named if there are several."""
    if (series is None and len(found) > 1) or not 0 <= (series or 0) < len(found):
        if len(found) == 1:
            raise InputError("it holds one series only.")
        choices = "; ".join(f"{number}: {line(one)}" for number, one in enumerate(found))
        raise InputError(f"choose one of its {len(found)} series with --series ({choices}).")
    return found[series or 0]
