"""What a person has done to a result, and so what must never be lost.

A *fact* is something about a scan that its pixels do not show: a spacing, the eye, the pattern or
a side. A result remembers the facts with which its scan was read. Any that differs now was set by
hand, however the result came to be changed.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from octlayers.core.fluid import Patch
from octlayers.core.geometry import STATED, Geometry
from octlayers.core.placement import direction_of
from octlayers.core.scan import GIVEN, SPACING_FACTS, Scan
from octlayers.core.strokes import Stroke

Facts = Mapping[str, Any]  # those that are known, by the names in ``TITLES``
SIDE_FACTS = ("first_bscan", "first_ascan")
TITLES = {
    **dict(zip(SPACING_FACTS, ("B-scan spacing", "axial spacing", "lateral spacing"), strict=True)),
    "laterality": "eye",
    "pattern": "pattern",
    "first_bscan": "first B-scan",
    "first_ascan": "first A-scan",
    "direction": "direction",
}


class Correction(NamedTuple):
    """A point through which a boundary must pass. Its name means the same under any model."""

    bscan: int
    boundary: str
    column: float
    row: float


@dataclass(frozen=True)
class Edits:
    """A person's work on a result. It is true if there is any.

    Attributes
    ----------
    corrections
        The points, in the order in which they were made.
    fovea
        The B-scan and column at which the fovea was placed.
    facts
        Those that were set by hand: "bscan_um", "axial_um", "lateral_um", "laterality", "pattern",
        "first_bscan", "first_ascan" and a circle's "direction".
    painted
        By B-scan, the fluid that was painted or rubbed out.
    strokes
        Which of the points were drawn in one go, and which of those the B-scans nearby follow.
    """

    corrections: tuple[Correction, ...] = ()
    fovea: tuple[float, float] | None = None
    facts: Facts = field(default_factory=dict)
    painted: Mapping[int, Patch] = field(default_factory=dict)
    strokes: tuple[Stroke, ...] = ()

    def __bool__(self) -> bool:
        return any(vars(self).values())

    @property
    def bscans(self) -> set[int]:
        """The B-scans in which something was drawn or painted."""
        return {*(point.bscan for point in self.corrections), *self.painted}

    def in_words(self) -> str:
        """Such as "corrections and a hand-set eye"."""
        parts = ["corrections"] if self.corrections or self.strokes else []
        parts += ["painted fluid"] if self.painted else []
        parts += ["a moved fovea"] if self.fovea else []
        parts += [f"a hand-set {TITLES[name]}" for name in self.facts]
        return " and ".join(parts)


@dataclass(frozen=True)
class AsRead:
    """The facts of a scan as it was read, and which of them the user gave as options.

    Options are no work to lose, since they can be given again. But they outrank the file when
    the scan is segmented once more.
    """

    facts: Facts
    given: frozenset[str] = frozenset()

    @classmethod
    def of(cls, scan: Scan) -> AsRead:
        """What a scan says now."""
        facts = facts_of(scan, scan.geometry)
        return cls(facts, frozenset(name for name in facts if scan.source_of(name) == GIVEN))

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> AsRead:
        """The inverse of ``as_dict``. Raises ``ValueError`` for a damaged one."""
        facts = dict(plain["facts"])
        kinds = {name: (int, float) if name in SPACING_FACTS else (str,) for name in TITLES}
        if not all(isinstance(value, kinds.get(name, ())) for name, value in facts.items()):
            raise ValueError("its record of how the scan was read is damaged")
        return cls(facts, frozenset(plain["given"]))

    def as_dict(self) -> dict[str, Any]:
        """The attributes, fit for JSON."""
        return {"facts": dict(self.facts), "given": sorted(self.given)}

    def news_since(self, earlier: AsRead) -> Facts:
        """The options that were not given so before. They are the user's latest word."""
        return differing(self.options, earlier.options)

    @property
    def options(self) -> Facts:
        """The facts that were given."""
        return {name: value for name, value in self.facts.items() if name in self.given}


class Described(Protocol):
    """A scan or a result."""

    @property
    def spacing_um(self) -> tuple[float, float, float]: ...
    @property
    def laterality(self) -> str | None: ...
    @property
    def pattern(self) -> str: ...


def facts_of(described: Described, geometry: Geometry) -> dict[str, Any]:
    """What is known of a scan or a result with this geometry. A side counts only if stated."""
    sizes = zip(SPACING_FACTS, described.spacing_um, strict=True)
    facts: dict[str, Any] = {name: size for name, size in sizes if not math.isnan(size)}
    if described.laterality:
        facts["laterality"] = described.laterality
    if geometry.sides == STATED and (direction := direction_of(geometry, described.laterality)):
        facts["direction"] = direction
    return facts | {"pattern": described.pattern} | geometry.stated_sides


def differing(facts: Facts, others: Facts) -> dict[str, Any]:
    """Those of ``facts`` that ``others`` lack or contradict."""

    def is_same(value: Any, other: Any) -> bool:
        if isinstance(value, str) or other is None:
            return bool(value == other)
        return math.isclose(value, other, rel_tol=1e-6)  # a file may hold a spacing in float32

    return {name: value for name, value in facts.items() if not is_same(value, others.get(name))}


def as_arguments(facts: Facts) -> dict[str, Any]:
    """The facts as ``Scan.adjusted`` and ``Segmentation.restate`` take them."""
    others = {name: value for name, value in facts.items() if name not in SPACING_FACTS}
    return {"spacing_um": [facts.get(name) for name in SPACING_FACTS], **others}


def value_in_words(value: Any) -> str:
    """A fact's value, with its unit."""
    return value if isinstance(value, str) else f"{value:.4g} µm"
