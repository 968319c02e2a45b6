"""One scan in a viewer, with its result and the history of its corrections."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from psygnal import Signal

import octlayers
from octlayers.core.checks import possible_spacing
from octlayers.core.errors import InputError
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Part, Segmentation
from octlayers.io.reader import adjusted

KEY = "octlayers"
_HISTORY = 100  # corrections that can be undone


class Session:
    """Results are immutable, so undo keeps the few B-scans that differ between them."""

    changed = Signal()

    def __init__(self, name: str, scan: Scan | None, result: Segmentation | None = None) -> None:
        self.name = name
        self.original = self.scan = scan
        self.result = result
        self.adjustments: dict[str, Any] = {}
        self._undo: list[_Step] = []
        self._redo: list[_Step] = []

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

    def adjust(self, **changes: Any) -> None:
        """Change the arguments of ``adjusted``. Turning the scan drops its result."""
        possible_spacing(changes.get("spacing_um"))
        adjustments = self.adjustments | changes
        turned = any(adjustments.get(key) != self.adjustments.get(key) for key in ("axes", "turn"))
        if turned and self.result is not None and self.result.edited:
            raise InputError(
                "Turning the scan would lose its corrections or its moved fovea. Remove them first."
            )
        if self.original is not None:
            self.scan = adjusted(self.original, **adjustments)
        self.adjustments = adjustments
        if turned:
            self.show(None)
            return
        if self.result is not None:
            known = self.scan.spacing_um if self.scan else adjustments.get("spacing_um")
            self.result = self.result.with_geometry(known, adjustments.get("laterality"))
        self.changed.emit()

    def show(self, result: Segmentation | None) -> None:
        """Take a new result. The history belonged to the old one."""
        self.result, self._undo, self._redo = result, [], []
        self.changed.emit()

    def correct(self, points: list[tuple[int, int, float, float]]) -> None:
        """Add corrections as one step of the history."""
        fixed = octlayers.correct(self.need_scan(), self.need_result(), points)
        self._step_to(fixed, (point[0] for point in points))

    def remove(self, index: int) -> None:
        """Take away one of the result's corrections, as one step of the history."""
        before = self.need_result()
        fewer = octlayers.remove_corrections(self.need_scan(), before, [index])
        self._step_to(fewer, [int(before.corrections[index, 0])])

    def reset(self, bscan: int) -> None:
        """Take away all corrections of a B-scan, as one step of the history."""
        self._step_to(octlayers.reset_bscan(self.need_scan(), self.need_result(), bscan), [bscan])

    def amend(self, **changes: Any) -> None:
        """Change what the result says of the scan, such as its ``fovea``."""
        self.result = self.need_result().replace(**changes)
        self.changed.emit()

    def undo(self) -> None:
        """Take back the last correction."""
        self._travel(self._undo, self._redo)

    def redo(self) -> None:
        """Make the last undone correction again."""
        self._travel(self._redo, self._undo)

    @property
    def can_undo(self) -> bool:
        return bool(self._undo)

    @property
    def can_redo(self) -> bool:
        return bool(self._redo)

    def _step_to(self, result: Segmentation, bscans: Iterable[int]) -> None:
        self._undo = [*self._undo[-_HISTORY:], _Step.of(self.need_result(), bscans)]
        self.result, self._redo = result, []
        self.changed.emit()

    def _travel(self, source: list[_Step], target: list[_Step]) -> None:
        if source and self.result is not None:
            step = source.pop()
            target.append(_Step.of(self.result, step.part.bscans))
            self.result = self.result.replace(notes=step.notes).with_part(step.part)
            self.changed.emit()


@dataclass(frozen=True)
class _Step:
    part: Part
    notes: tuple[str, ...]

    @classmethod
    def of(cls, result: Segmentation, bscans: Iterable[int]) -> _Step:
        return cls(result.part(bscans), result.notes)


@dataclass(frozen=True)
class Tag:
    """In a layer's metadata: whose it is and what it shows. A duplicate of the layer has none."""

    session: Session
    role: str

    def __deepcopy__(self, memo: object) -> None:
        return None


def tag_of(metadata: dict[str, Any]) -> Tag | None:
    """The tag in a layer's metadata, if it is one of ours."""
    tag = metadata.get(KEY)
    return tag if isinstance(tag, Tag) else None
