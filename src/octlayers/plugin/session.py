"""One scan in a viewer, with its result and the history of its corrections."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from psygnal import Signal

import octlayers
from octlayers.core.errors import InputError
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation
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
        adjustments = self.adjustments | changes
        turned = any(adjustments.get(key) != self.adjustments.get(key) for key in ("axes", "turn"))
        if turned and self.result is not None and len(self.result.corrections):
            raise InputError("Turning the scan would lose its corrections. Undo them first.")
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
        before = self.need_result()
        self.result = octlayers.correct(self.need_scan(), before, points)
        self._undo = [*self._undo[-_HISTORY:], _Step.of(before, {point[0] for point in points})]
        self._redo = []
        self.changed.emit()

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

    def _travel(self, source: list[_Step], target: list[_Step]) -> None:
        if source and self.result is not None:
            step = source.pop()
            target.append(_Step.of(self.result, set(step.bscans)))
            self.result = self.result.with_bscans(step.bscans).replace(corrections=step.corrections)
            self.changed.emit()


@dataclass(frozen=True)
class _Step:
    bscans: dict[int, dict[str, Any]]
    corrections: Any

    @classmethod
    def of(cls, result: Segmentation, bscans: set[int]) -> _Step:
        arrays = result.bscan_arrays()
        kept = {
            index: {name: array[index].copy() for name, array in arrays.items()} for index in bscans
        }
        return cls(kept, result.corrections)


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
