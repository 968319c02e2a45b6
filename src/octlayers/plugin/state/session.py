"""One scan in a viewer, with its result and the history of the user's work on it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from psygnal import Signal

import octlayers
from octlayers.analysis.thickness import side_notes
from octlayers.core.checks import possible_spacing
from octlayers.core.edits import SIDE_FACTS, AsRead, Edits
from octlayers.core.errors import InputError
from octlayers.core.geometry import Geometry
from octlayers.core.placement import geometry_of
from octlayers.core.scan import Scan, Spacing
from octlayers.core.segmentation import Part, Segmentation
from octlayers.inference.correction.picking import Point
from octlayers.io.scan_options import conflicts

KEY = "octlayers"
_HISTORY = 100  # steps that can be undone
TURNING = ("axes", "turn")


class Session:
    """Results are immutable, so undo keeps the few B-scans that differ between them.

    ``stated`` is the scan as it was opened, and ``described`` the same with the user's
    ``adjustments``. For a result that came without its scan, both have blank pixels.
    """

    changed = Signal()

    def __init__(
        self,
        name: str,
        scan: Scan | None,
        result: Segmentation | None = None,
        warnings: Sequence[str] = (),
        folder: Path | None = None,
    ) -> None:
        self.folder = folder  # from which it was opened
        self.name, self.result, self.warnings = name, result, tuple(warnings)
        self._has_pixels = scan is not None
        self.stated = self.described = _in_step(scan, result)
        self.adjustments: dict[str, Any] = {}
        self.saved = _work(result)
        self._as_read = result.facts_as_read if result else None
        self._spacing_dropped = False
        self._undo: list[_Step] = []
        self._redo: list[_Step] = []

    @property
    def scan(self) -> Scan | None:
        return self.described if self._has_pixels else None

    @property
    def spacing_um(self) -> Spacing:
        """The spacing that may be measured with."""
        return (self.result or self.described).spacing_um

    @property
    def laterality(self) -> str | None:
        return (self.result or self.described).laterality

    @property
    def geometry(self) -> Geometry:
        """Where the A-scans lie, as the measurements take it."""
        bscans, _, columns = self.described.data.shape
        return geometry_of(self.result, bscans, columns) if self.result else self.described.geometry

    @property
    def unsaved(self) -> bool:
        """Whether closing would lose any of the user's edits."""
        return _work(self.result) != self.saved

    def conflicts(self) -> list[str]:
        """A sentence on each thing in which the user contradicts the file."""
        return conflicts(self._turned(self.adjustments), self.described)

    def notes(self) -> list[str]:
        """All that the user should know of the scan and its result, as they are now."""
        scan, result, geometry = self.described, self.result, self.geometry
        found = [*self.warnings, *(result.notes if result else scan.spacing_warnings())]
        found += [*scan.notes, *self.conflicts()]
        if result and self.adjustments.get("pattern", result.pattern) != result.pattern:
            found.insert(0, f"This was segmented as a {result.pattern}. Segment it again.")
        if not self._has_pixels:
            found.append("This result was saved without its scan. Open that too, to correct it.")
        found += geometry.scale_notes() + (side_notes(result) if result else ())
        return list(dict.fromkeys(found))

    def need_scan(self) -> Scan:
        """The scan, or an ``InputError`` for a result that was opened without it."""
        if self.scan is None:
            raise InputError("This result was saved without its scan. Open the scan as well.")
        return self.scan

    def need_result(self) -> Segmentation:
        """The result, or an ``InputError`` if there is none yet."""
        if self.result is None:
            raise InputError("Segment the scan first.")
        return self.result

    def mark_saved(self, result: Segmentation) -> None:
        """Note that a file now holds the user's work in this result."""
        self.saved = _work(result)
        self.changed.emit()

    def adjust(self, **changes: Any) -> None:
        """Change arguments of ``Scan.adjusted``; None takes one back. Turning drops the result."""
        possible_spacing(changes.get("spacing_um"))
        wanted = {k: v for k, v in (self.adjustments | changes).items() if v is not None}
        turned = any(wanted.get(key) != self.adjustments.get(key) for key in TURNING)
        if turned:
            self.need_scan()
            if replace(_work(self.result), facts={}):
                raise InputError(
                    "Turning the scan would lose its corrections, its paint or its moved fovea. "
                    "Remove them first."
                )
            self._spacing_dropped, self._as_read = False, None
        scan = self._with(wanted)
        # Nasal and temporal are kept as the left or right that they mean now.
        wanted |= {side: getattr(scan, side) or wanted[side] for side in wanted.keys() & SIDE_FACTS}
        result = None if turned or not self.result else _told(self.result, scan, changes)
        self.described, self.adjustments = scan, wanted
        if turned:
            self.show(None)
        else:
            self.result = result
            self.changed.emit()

    def state_spacing(self, axis: int, size_um: float | None) -> None:
        """State one spacing, or take that back. The others stay as certain as they were."""
        sizes = list(self.adjustments.get("spacing_um", (None, None, None)))
        sizes[axis] = size_um
        self.adjust(spacing_um=sizes)

    def show(self, result: Segmentation | None) -> None:
        """Take a newly segmented result. The history belonged to the old one."""
        if result and result.estimated_row_um and math.isnan(result.spacing_um[1]):
            self._drop_spacing()
        self.result, self._undo, self._redo = result and self._credited(result), [], []
        self.changed.emit()

    def open_result(self, result: Segmentation) -> None:
        """Take a result from a file, with what it knows of the scan."""
        self.stated = self.described = _in_step(self.need_scan(), result)
        self.adjustments, self.saved, self._as_read = {}, _work(result), result.facts_as_read
        self.show(result)

    def correct(self, points: list[Point], stroke: bool = False, neighbours: bool = False) -> None:
        """As ``octlayers.correct``, as one step of the history."""
        scan, result = self.need_scan(), self.need_result()
        fixed = octlayers.correct(scan, result, points, stroke=stroke, neighbours=neighbours)
        self._step_to(fixed, (point[0] for point in points))

    def remove(self, indices: Sequence[int]) -> None:
        """Take away some of the result's corrections, as one step of the history."""
        before = self.need_result()
        fewer = octlayers.remove_corrections(self.need_scan(), before, indices)
        self._step_to(fewer, (int(before.corrections[index, 0]) for index in indices))

    def reset(self, bscan: int) -> None:
        """Take away all points and paint of a B-scan, as one step of the history."""
        self._step_to(octlayers.reset_bscan(self.need_scan(), self.need_result(), bscan), [bscan])

    def paint_fluid(self, mask: np.ndarray) -> None:
        """Make this the result's fluid, as one step of the history if it differs."""
        before = self.need_result()
        after = before.with_fluid_mask(mask)
        old, new = before.edits.painted, after.edits.painted
        if bscans := [one for one in old.keys() | new.keys() if old.get(one) != new.get(one)]:
            self._step_to(after, sorted(bscans))

    def move_fovea(self, fovea: tuple[float, float] | None) -> None:
        """Centre the grid on a B-scan and column, or on the fovea that is found, as one step."""
        self._step_to(self.need_result().replace(fovea=fovea), [])

    def undo(self) -> list[int]:
        """Take back the last step. Returns the B-scans that changed."""
        return self._travel(self._undo, self._redo)

    def redo(self) -> list[int]:
        """Make the last undone step again. Returns the B-scans that changed."""
        return self._travel(self._redo, self._undo)

    @property
    def can_undo(self) -> bool:
        return bool(self._undo)

    @property
    def can_redo(self) -> bool:
        return bool(self._redo)

    def _with(self, adjustments: dict[str, Any]) -> Scan:
        scan = self._turned(adjustments)
        if self._spacing_dropped:
            scan = scan.replace(spacing_um=(scan.spacing_um[0], None, None))
        return scan.adjusted(**{k: v for k, v in adjustments.items() if k not in TURNING})

    def _credited(self, result: Segmentation) -> Segmentation:
        """The result with the adjustments as edits, even those from before it was segmented."""
        as_read = self._as_read or AsRead.of(self._turned(self.adjustments))
        if not self._as_read and "pattern" not in self.adjustments:
            as_read = replace(as_read, facts={**as_read.facts, "pattern": result.pattern})
        return result.replace(as_read=as_read)

    def _turned(self, adjustments: dict[str, Any]) -> Scan:
        return self.stated.adjusted(**{key: adjustments.get(key) for key in TURNING})

    def _drop_spacing(self) -> None:
        """Forget a spacing that the retina contradicts, so that no later change brings it back."""
        self._spacing_dropped = True
        if "spacing_um" in self.adjustments:
            self.adjustments["spacing_um"] = [self.adjustments["spacing_um"][0], None, None]
        self.described = self._with(self.adjustments)

    def _step_to(self, result: Segmentation, bscans: Iterable[int]) -> None:
        """Remember those B-scans, and after them the ones that have moved along."""
        before = self.need_result()
        old, new = before.unmoved, result.unmoved
        along = sorted(one for one in old.keys() | new.keys() if old.get(one) is not new.get(one))
        self._undo = [*self._undo[-_HISTORY:], _Step.of(before, dict.fromkeys((*bscans, *along)))]
        self.result, self._redo = result, []
        self.changed.emit()

    def _travel(self, source: list[_Step], target: list[_Step]) -> list[int]:
        if not source or self.result is None:
            return []
        step = source.pop()
        target.append(_Step.of(self.result, step.part.bscans))
        self.result = self.result.replace(notes=step.notes, fovea=step.fovea).with_part(step.part)
        self.changed.emit()
        return list(step.part.bscans)


def _work(result: Segmentation | None) -> Edits:
    """The result's edits in a form to compare, since undoing may change the points' order."""
    edits = result.edits if result else Edits()
    points, strokes = tuple(sorted(edits.corrections)), tuple(sorted(edits.strokes))
    return replace(edits, corrections=points, strokes=strokes)


def _in_step(scan: Scan | None, result: Segmentation | None) -> Scan:
    """The scan with what a saved result knows of it, which the user may have put right."""
    if result is None:
        assert scan is not None
        return scan
    scan = scan or Scan(np.broadcast_to(np.uint8(0), result.scan_shape))
    told = scan.replace(
        geometry=geometry_of(result, *result.scan_shape[::2]),
        spacing_um=result.spacing_um,
        positions_um=result.positions_um,
        laterality=result.laterality,
    )
    same = {
        "spacing": np.array_equal(scan.spacing_um, told.spacing_um, equal_nan=True),
        "laterality": scan.laterality == told.laterality,
        "pattern": scan.pattern == told.pattern,
    }
    told.sources = {key: scan.sources[key] if same[key] else "the result" for key in same}
    return told


def _told(result: Segmentation, scan: Scan, changes: dict[str, Any]) -> Segmentation:
    """The result with just those of the scan's facts that the user changed."""
    told: dict[str, Any] = {}
    if "spacing_um" in changes:
        told |= {"spacing_um": scan.spacing_um, "positions_um": scan.positions_um}
    if "laterality" in changes:
        told |= {"laterality": scan.laterality}
    turns_circle = scan.pattern == result.pattern == "circle" and "laterality" in changes
    if turns_circle or changes.keys() & {"spacing_um", "direction", *SIDE_FACTS}:
        told |= {"first_bscan": scan.first_bscan, "geometry": scan.geometry}
    return result.replace(**told)


@dataclass(frozen=True)
class _Step:
    part: Part
    notes: tuple[str, ...]
    fovea: tuple[float, float] | None

    @classmethod
    def of(cls, result: Segmentation, bscans: Iterable[int]) -> _Step:
        return cls(result.part(bscans), result.notes, result.fovea)


@dataclass(frozen=True)
class Tag:
    """In a layer's metadata: whose it is and what it shows."""

    session: Session
    role: str

    def __deepcopy__(self, memo: object) -> Copy:
        return Copy(self.role, self.session.spacing_um)


@dataclass(frozen=True)
class Copy:
    """What a duplicate of our layer keeps. Its scale may hold a step that is only for display."""

    role: str
    spacing_um: Spacing


def tag_of(metadata: dict[str, Any]) -> Tag | None:
    """The tag in a layer's metadata, if it is one of ours."""
    tag = metadata.get(KEY)
    return tag if isinstance(tag, Tag) else None
