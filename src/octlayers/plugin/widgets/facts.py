"""Fields for what is known of a scan: its spacing, its eye and its sides."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any

from qtpy.QtWidgets import QGridLayout, QLabel, QLineEdit, QSizePolicy, QWidget

from octlayers.core.errors import InputError
from octlayers.core.geometry import ASSUMED, SIDES, STATED
from octlayers.core.placement import DIRECTIONS, are_across, direction_of
from octlayers.plugin.notices import notifying
from octlayers.plugin.state.session import Session
from octlayers.plugin.widgets.choice import Choice
from octlayers.plugin.workspace import Workspace

SPACING, EYE, ORIENTATION = "spacing", "eye", "orientation"
_SPACINGS = ("B-scan step", "Axial step", "Lateral step")
_BETWEEN = ("B-scans", "rows", "columns")
_STARTS = ("first_bscan", "first_ascan")
_EYES = [("OD (right)", "OD"), ("OS (left)", "OS")]
_SIDE_TIP = "As on a fundus picture. No pixel moves: the maps and the sectors follow."
_DIRECTION_TIP = "The order in which the circle passes temporal, superior, nasal and inferior"


class Facts(QWidget):
    """Passes on only what the user edits, since whatever is passed on counts as stated."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self.workspace = workspace
        self.spacings = [QLineEdit() for _ in _SPACINGS]
        self.laterality = Choice([("unknown", None)])
        self.first_bscan = Choice([("unknown", None)], tip=_SIDE_TIP)
        self.first_ascan = Choice([("unknown", None)], tip=_SIDE_TIP)
        self.direction = Choice([("unknown", None)], tip=_DIRECTION_TIP)
        self._shown = [""] * len(_SPACINGS)
        self._parts: list[tuple[str, Any]] = []
        fields = [
            *((SPACING, f"{name}, µm", self.spacings[axis]) for axis, name in enumerate(_SPACINGS)),
            (EYE, "Eye", self.laterality),
            (ORIENTATION, "First B-scan", self.first_bscan),
            (ORIENTATION, "First A-scan", self.first_ascan),
        ]
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(2)
        for index, (kind, title, field) in enumerate(fields):
            label, (row, column) = QLabel(title), divmod(index, len(_SPACINGS))
            label.setStyleSheet("font-size: 11px")
            field.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
            grid.addWidget(label, 2 * row, column)
            grid.addWidget(field, 2 * row + 1, column)
            grid.setColumnStretch(column, 1)
            self._parts += [(kind, label), (kind, field)]
        # A circle has a direction in place of the two sides.
        self._of_circles = QLabel("The circle runs"), self.direction
        self._of_circles[0].setStyleSheet("font-size: 11px")
        for row, widget in enumerate(self._of_circles, 2):
            grid.addWidget(widget, row, 1, 1, 2)
        self._kinds: Collection[str] = (SPACING, EYE, ORIENTATION)
        for axis, field in enumerate(self.spacings):
            field.setPlaceholderText("unknown")
            field.setToolTip(f"Between {_BETWEEN[axis]}. Empty it to go back to the file's.")
            field.editingFinished.connect(lambda axis=axis: self._set_spacing(axis))
        for name in ("laterality", "direction", *_STARTS):
            getattr(self, name).changed.connect(lambda value, name=name: self._set(name, value))

    def show_only(self, kinds: Collection[str]) -> None:
        """Hide all but some of ``SPACING``, ``EYE`` and ``ORIENTATION``."""
        self.setVisible(bool(kinds))
        self._kinds = kinds

    def refresh(self) -> None:
        """Show what is known of the current scan."""
        session = self.workspace.session
        self.setEnabled(self.workspace.layer is not None)
        sizes = session.spacing_um if session else (math.nan,) * 3
        self._shown = ["" if math.isnan(size) else f"{size:.5g}" for size in sizes]
        for field, text in zip(self.spacings, self._shown, strict=True):
            field.setText(text)
        eye = session and session.laterality
        unknown = [] if session and session.stated.laterality else [("unknown", None)]
        self.laterality.show_value(eye, unknown + _EYES)
        self._show_side("first_bscan", session)
        self._show_side("first_ascan", session)
        geometry = session and session.geometry
        self.spacings[0].setEnabled(not geometry or geometry.pattern == "raster")
        self.first_bscan.setEnabled(not geometry or geometry.layout == "raster")
        self.first_ascan.setEnabled(not geometry or geometry.is_parallel)
        is_circle = bool(geometry and geometry.layout == "circle")
        for kind, widget in self._parts:
            widget.setVisible(kind in self._kinds and not (kind == ORIENTATION and is_circle))
        for widget in self._of_circles:
            widget.setVisible(ORIENTATION in self._kinds and is_circle)
        if session and is_circle:
            self._show_direction(session)

    def _show_direction(self, session: Session) -> None:
        given, geometry = session.adjustments.get("direction"), session.geometry
        known = direction_of(geometry, session.laterality)
        title = f"{known} (file)" if geometry.sides == STATED and known else f"{known or 'TSNI'}?"
        choices = [("as opened" if given else title, None), *((one, one) for one in DIRECTIONS)]
        self.direction.show_value(given, choices)

    def _show_side(self, name: str, session: Session | None) -> None:
        """The first choice is the side that holds unless the user states one."""
        given, title = session and session.adjustments.get(name), "unknown"
        if given:
            title = "as opened"
        elif session and (side := getattr(session.geometry, name)):
            known = getattr(session.geometry, f"{name.removeprefix('first_')}_side")
            title = {STATED: f"{side} (file)", ASSUMED: "unknown"}.get(known, f"{side}?")
        getattr(self, name).show_value(given, [(title, None), *((one, one) for one in SIDES)])

    def _set(self, name: str, value: str | None) -> None:
        with notifying():
            session, changes = self.workspace.need_current().session, {name: value}
            sides = {side: (session.adjustments | changes).get(side) for side in _STARTS}
            if name in _STARTS and not are_across(**sides):  # the latest word counts
                changes = dict.fromkeys(_STARTS) | changes
            session.adjust(**changes)
        self.refresh()

    def _set_spacing(self, axis: int) -> None:
        text = self.spacings[axis].text().strip()
        if text == self._shown[axis]:
            return
        self._shown[axis] = text
        with notifying():
            self.workspace.need_current().session.state_spacing(axis, _number(text))
        self.refresh()


def _number(text: str) -> float | None:
    try:
        return float(text.replace(",", ".")) if text not in ("", "?") else None
    except ValueError:
        raise InputError(f"A spacing is a number in µm, such as 3.87, not {text!r}.") from None
