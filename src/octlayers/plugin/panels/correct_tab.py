"""Go to the doubtful places, correct them, and save."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from napari.utils.notifications import show_info
from qtpy.QtCore import Qt
from qtpy.QtGui import QKeySequence, QShortcut
from qtpy.QtWidgets import QCheckBox, QPushButton

import octlayers
from octlayers.analysis import doubt
from octlayers.core.errors import InputError
from octlayers.core.files import extension
from octlayers.core.strokes import Mark
from octlayers.figures import wording
from octlayers.io.export import EXPORT_FORMATS
from octlayers.plugin import PLUGIN
from octlayers.plugin.notices import inert, notifying
from octlayers.plugin.state import keeping
from octlayers.plugin.widgets import forms
from octlayers.plugin.widgets.pen import Pen
from octlayers.plugin.widgets.tasks import TaskBar, text_label
from octlayers.plugin.workspace import Workspace

_VISITED_PARTS = 20  # a place counts as visited within one such part of a B-scan's width
_SPARE_PLACES = 20  # asked for beyond those visited, since some will lie beside them
_HOW = (
    "Click where the nearest boundary should pass, or pick another one above first. "
    "Hold Shift and drag to redraw a stretch."
)


class CorrectTab(forms.Tab):
    """The mouse edits only while Edit is down. Leaving the tab or the scan lets it up."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.pen = Pen(workspace, self)
        self.edit_button = forms.make_switch(QPushButton("Edit boundaries"))
        self.edit_button.toggled.connect(self._switch)
        self.paint_button = forms.button(
            "Paint fluid", self.paint_fluid, "With napari's brush: label 1, 2, or its eraser"
        )
        self.next_button = forms.button("Next doubtful place (N)", self.next_place)
        self.neighbours = QCheckBox("Neighbours follow")
        self.neighbours.setToolTip(
            "The B-scans beside yours move too, where they look alike and made the same mistake"
        )
        self.neighbours.setChecked(workspace.neighbours)
        self.neighbours.toggled.connect(lambda on: setattr(workspace, "neighbours", on))
        self.learn_button = forms.button(
            "Learn from my corrections…", self._learn, "Fine-tune the model, in the Train panel"
        )
        self.undo_button = forms.button("Undo (Ctrl+Z)", self.undo)
        self.redo_button = forms.button("Redo (Ctrl+Shift+Z)", self.redo)
        self.points = forms.listing(50)
        self.points.setToolTip("Your points and strokes, and what followed. Click one to see it.")
        self.points.clicked.connect(lambda index: self._go_to_point(index.row()))
        delete = QShortcut(QKeySequence(Qt.Key.Key_Delete), self.points)
        delete.setContext(Qt.ShortcutContext.WidgetShortcut)
        delete.activated.connect(lambda: notifying()(self._remove)())
        self.remove_button = forms.button(
            "Delete", self._remove, "The point or stroke that is chosen in the list"
        )
        self.reset_button = forms.button(
            "Reset this B-scan",
            self._reset,
            "Delete all points, strokes and paint of the B-scan in view",
        )
        self.save_button = forms.button(
            "Save…",
            lambda: self.save(keeping.RESULT_FORMAT),
            "The result, with its scan and corrections",
        )
        self.export_button = forms.button("Export…", lambda: self.save(EXPORT_FORMATS))
        self.place, self.status, self.task = text_label(), text_label(), TaskBar()
        for widget in (
            forms.row(self.edit_button, self.paint_button),
            forms.row(self.next_button, self.neighbours),
            self.place,
            text_label(_HOW),
            forms.row(self.undo_button, self.redo_button),
            self.points,
            forms.row(self.remove_button, self.reset_button),
            self.status,
            forms.row(self.save_button, self.export_button),
            self.learn_button,
            self.task,
        ):
            self.column.addWidget(widget)
        self._visited: list[tuple[int, int]] = []
        self._display: object = workspace.current
        self._bind({"N": self.next_place, "Control-Z": self.undo, "Control-Shift-Z": self.redo})
        forms.listen(self, workspace.changed, self._follow_scan)
        forms.listen(self, workspace.moved, self._enable_reset)

    def hideEvent(self, event: Any) -> None:
        super().hideEvent(event)
        self.edit_button.setChecked(False)

    def refresh(self) -> None:
        display = self.workspace.current
        result = display and display.session.result
        self.widget().setEnabled(bool(result))
        self.status.setText("Segment a scan first.")
        self.points.clear()
        if not display or not result:
            return
        session, painted, marks = display.session, len(result.edits.painted), result.marks
        self.points.addItems([_title(mark, result.names) for mark in marks])
        for bscan in sorted(result.unmoved):
            self.points.addItem(f"B-scan {bscan} followed: {wording.move_in_words(result, bscan)}")
        self.edit_button.setEnabled(session.scan is not None)
        self.paint_button.setEnabled(result.fluid is not None)
        self.remove_button.setEnabled(bool(marks))
        self.undo_button.setEnabled(session.can_undo)
        self.redo_button.setEnabled(session.can_redo)
        self._enable_reset()
        self.status.setText(
            f"{wording.corrections_in_words(result) or 'No corrections'}."
            + (f" Fluid is painted in {painted} of the B-scans." if painted else "")
            + (" There are unsaved changes." if session.unsaved else "")
        )

    def next_place(self) -> None:
        """Zoom in on the doubt that matters most, of those that have not been visited yet."""
        display = self.workspace.need_current()
        result = display.session.need_result()
        reach = result.scan_shape[2] // _VISITED_PARTS
        spots = doubt.spots(result, display.focus, len(self._visited) + _SPARE_PLACES)
        fresh = [
            spot
            for spot in spots
            if not any(spot.bscan == b and abs(spot.column - j) <= reach for b, j in self._visited)
        ]
        if not fresh:
            fresh, self._visited = spots, []
        if not fresh:
            raise InputError("There is no boundary to look at.")
        spot = fresh[0]
        self._visited.append((spot.bscan, spot.column))
        self.workspace.go_to(spot.bscan, spot.column, spot.row, closer=True)
        self.place.setText(f"{spot.text} in B-scan {spot.bscan}, column {spot.column}")

    def paint_fluid(self) -> None:
        """Hand the mouse to napari's brush, on the fluid layer."""
        self.edit_button.setChecked(False)
        self.viewer.dims.ndisplay = 2
        layer = self.workspace.need_current().fluid_to_paint()
        self.viewer.layers.selection.active = layer
        layer.mode = "paint"

    def undo(self) -> None:
        """Take back the last step, and show where it was."""
        self.pen.finish()
        self._show_change(self.workspace.need_current().session.undo())

    def redo(self) -> None:
        """Make the last undone step again."""
        self._show_change(self.workspace.need_current().session.redo())

    def save(self, kinds: dict[str, str]) -> None:
        """Ask for a file, and write the result to it in the background."""
        self.pen.finish()
        session = self.workspace.need_current().session
        result, scan = session.need_result(), session.scan

        def done(_: object) -> None:
            if extension(Path(path)) in keeping.RESULT_FORMAT:
                session.mark_saved(result)
            show_info(inert(f"Wrote {path}"))

        if path := keeping.ask_result_path(self, session, kinds):
            self.task.run(lambda _: octlayers.export(result, path, scan), done)

    def _bind(self, actions: dict[str, Callable[[], None]]) -> None:
        viewer = self.viewer
        for key, action in actions.items():
            viewer.bind_key(key, lambda _, action=action: notifying()(action)(), overwrite=True)
        self.destroyed.connect(
            lambda *_: [viewer.bind_key(key, None, overwrite=True) for key in actions]
        )

    def _switch(self, on: bool) -> None:
        if on:
            self.viewer.dims.ndisplay = 2
            if active := self.viewer.layers.selection.active:
                active.mode = "pan_zoom"
        self.pen.switch(on)

    def _follow_scan(self) -> None:
        if self.workspace.current is not self._display:
            self._display, self._visited = self.workspace.current, []
            self.place.clear()
            self.edit_button.setChecked(False)
        elif self.viewer.dims.ndisplay == 3:
            self.edit_button.setChecked(False)

    def _enable_reset(self) -> None:
        display = self.workspace.current
        if display and (result := display.session.result):
            self.reset_button.setEnabled(display.bscan in result.edits.bscans)

    def _show_change(self, bscans: list[int]) -> None:
        if bscans and self.workspace.need_current().bscan not in bscans:
            self.workspace.go_to(bscans[0])

    def _go_to_point(self, index: int) -> None:
        result = self.workspace.need_current().session.need_result()
        if index < len(marks := result.marks):
            mark, middle = marks[index], len(marks[index].rows) // 2
            self.workspace.go_to(mark.bscan, mark.columns[middle], mark.rows[middle])
        else:
            self.workspace.go_to(sorted(result.unmoved)[index - len(marks)])

    def _remove(self) -> None:
        session = self.workspace.need_current().session
        marks = session.need_result().marks
        if not self.points.selectedIndexes() or self.points.currentRow() >= len(marks):
            raise InputError("Choose a point or a stroke in the list first.")
        session.remove(marks[self.points.currentRow()].indices)

    def _learn(self) -> None:
        self.pen.finish()
        dock, trainer = self.viewer.window.add_plugin_dock_widget(PLUGIN, "Train")
        dock.show()
        dock.raise_()
        trainer.learn()

    def _reset(self) -> None:
        display = self.workspace.need_current()
        display.session.reset(display.bscan)


def _title(mark: Mark, names: tuple[str, ...]) -> str:
    first, last = mark.columns[[0, -1]]
    place = f"column {first}" if first == last else f"columns {first}–{last}"
    return f"{names[mark.boundary]} in B-scan {mark.bscan}, {place}"
