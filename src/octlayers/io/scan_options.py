"""What a user may say of a scan, and where that contradicts its file."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from octlayers.core.checks import SPACINGS, possible_spacing
from octlayers.core.errors import InputError
from octlayers.core.files import PathLike
from octlayers.core.geometry import STATED
from octlayers.core.placement import SIDE_NAMES, direction_of
from octlayers.core.scan import PATTERNS, TURNS, Scan, checked_laterality
from octlayers.core.segmentation import Segmentation
from octlayers.io.reader import read

Options = dict[str, Any]
SIDE_TITLES = {"first_bscan": "first B-scan", "first_ascan": "first A-scan"}
_SAME_SPACING = 0.02  # spacings that differ by less than this share do not conflict


def _spacing(spacing_um: Sequence[float | None]) -> list[float | None] | None:
    sizes = [None if math.isnan(size) else size for size in possible_spacing(spacing_um)]
    return sizes if any(sizes) else None


def _axes(axes: Sequence[Any]) -> list[int]:
    if sorted(map(str, axes)) != ["0", "1", "2"]:
        given = " ".join(map(str, axes))
        raise InputError(f"An axis order names each of 0, 1 and 2 once, not {given!r}.")
    return list(map(int, axes))


def _one_of(what: str, choices: Collection[str]) -> Callable[[str], str]:
    def checked(value: str) -> str:
        if str(value).lower() not in choices:
            raise InputError(f"The {what} must be one of {', '.join(choices)}, not {value!r}.")
        return value.lower()

    return checked


# Each option with its check, which returns it in a form for JSON. A batch and its manifest take
# all that is listed here.
OPTIONS: dict[str, Callable[[Any], Any]] = {
    "spacing_um": _spacing,
    "laterality": checked_laterality,
    "pattern": _one_of("pattern", PATTERNS),
    "first_bscan": _one_of("first B-scan", SIDE_NAMES),
    "first_ascan": _one_of("first A-scan", SIDE_NAMES),
    "turn": _one_of("turn", TURNS),
    "axes": _axes,
}


def checked_options(options: Mapping[str, Any]) -> Options:
    """Those of ``OPTIONS`` that are set. Equal meanings give equal values."""
    given = {name: OPTIONS[name](value) for name, value in options.items() if value is not None}
    return {name: value for name, value in given.items() if value is not None}


def overlaid(general: Options, particular: Options) -> Options:
    """Both sets of options. The ``particular`` wins, for the spacing axis by axis."""
    both = general | particular
    if "spacing_um" in general and "spacing_um" in particular:
        pairs = zip(particular["spacing_um"], general["spacing_um"], strict=True)
        both["spacing_um"] = [own or other for own, other in pairs]
    return both


def read_noting_conflicts(
    path: PathLike,
    *,
    series: int | None = None,
    axes: Sequence[int] | None = None,
    turn: str | None = None,
    **options: Any,
) -> tuple[Scan, list[str]]:
    """Read a scan as ``read`` does, with a sentence on each option that contradicts the file."""
    possible_spacing(options.get("spacing_um"))
    stated = read(path, series=series, axes=axes, turn=turn)
    scan = stated.adjusted(**options)
    return scan, conflicts(stated, scan)


def conflicts(stated: Scan | Segmentation, used: Scan | Segmentation) -> list[str]:
    """A sentence on each thing that a file ``stated`` and that is ``used`` otherwise."""
    sources = stated.sources if isinstance(stated, Scan) else {}
    geometry = stated.geometry if isinstance(stated, Scan) else stated.fitted_geometry
    pairs: dict[str, tuple[str | None, str | None]] = {"eye": (stated.laterality, used.laterality)}
    for name, side in geometry.stated_sides.items():
        pairs[SIDE_TITLES[name]] = (side, getattr(used, name))
    if geometry.sides == STATED and stated.laterality == used.laterality:
        now = used.geometry if isinstance(used, Scan) else used.fitted_geometry
        eye = used.laterality
        pairs["direction"] = (direction_of(geometry, eye), direction_of(now, eye))
    if sources.get("pattern") == "file":
        pairs["pattern"] = (stated.pattern, used.pattern)
    if sources.get("spacing") == "file":
        for axis, old, new in zip(SPACINGS, stated.spacing_um, used.spacing_um, strict=True):
            if abs(math.log(new / old)) > _SAME_SPACING:
                pairs[f"{axis} spacing"] = (f"{old:.4g} µm", f"{new:.4g} µm")
    return [
        f"Conflict: the file says that the {what} is {old}, but {new} was given and is used."
        for what, (old, new) in pairs.items()
        if old and new and old != new
    ]
