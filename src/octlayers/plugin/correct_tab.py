"""Go to the doubtful places, correct them with a click, and save."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox
from napari.utils.notifications import show_info
from qtpy.QtWidgets import QListWidget

import octlayers
from octlayers.analysis.quality import doubtful_places
from octlayers.core.errors import InputError
from octlayers.core.segmentation import STDS_FOR_95
from octlayers.io.export import EXPORT_FORMATS
from octlayers.plugin import forms
from octlayers.plugin.display import SCAN
from octlayers.plugin.tasks import TaskBar, inert, notifying, text_label
from octlayers.plugin.workspace import Workspace

KEYS = {"next": "N", "undo": "Shift+Z", "redo": "Shift+Y"}
_CLICK_SLACK = 4  # screen pixels that a click may wander before it is a drag
_VISITED_PARTS = 20  # a place counts as visited within one such part of a B-scan's width
_SPARE_PLACES = 20  # asked for beyond those visited, since some will lie beside them


class CorrectTab(forms.Tab):
    """Clicks correct only while this tab is in view and its box is ticked."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.boundary = ComboBox(label="Boundary", choices=[])
        self.clicking = CheckBox(text="A click on the scan corrects it", value=True)
        self._form = forms.form(self.boundary, self.clicking)
        self.next_button = forms.button(f"Next doubtful place ({KEYS['next']})", self.next_place)
        self.undo_button = forms.button(f"Undo ({KEYS['undo']})", self._undo)
        self.redo_button = forms.button(f"Redo ({KEYS['redo']})", self._redo)
        self.points = QListWidget()
        self.points.setUniformItemSizes(True)
        self.points.setMinimumHeight(50)
        self.points.setMaximumHeight(110)
        self.points.setToolTip("Your corrections. Click one to see it.")
        self.points.clicked.connect(lambda index: self._go_to_point(index.row()))
        self.remove_button = forms.button(
            "Remove point", self._remove, "The one that is chosen in the list"
        )
        self.reset_button = forms.button(
            "Reset this B-scan", self._reset, "Remove all points of the B-scan in view"
        )
        self.save_button = forms.button(
            "Save…",
            lambda: self.save({".npz": EXPORT_FORMATS[".npz"]}),
            "The result, with its scan and corrections",
        )
        self.export_button = forms.button("Export…", lambda: self.save(EXPORT_FORMATS))
        self.place, self.status, self.task = text_label(), text_label(), TaskBar()
        for widget in (
            self.next_button,
            self.place,
            self._form.native,
            text_label(
                "Click where the boundary should pass. Or select the boundaries layer, "
                "and drag a vertex with its vertex tool."
            ),
            forms.row(self.undo_button, self.redo_button),
            self.status,
            self.points,
            forms.row(self.remove_button, self.reset_button),
            forms.row(self.save_button, self.export_button),
            self.task,
        ):
            self.column.addWidget(widget)
        self.column.addStretch()
        self._visited: list[tuple[int, int]] = []
        self._session: object = None

        viewer, callback = self.viewer, self._mouse
        viewer.mouse_drag_callbacks.append(callback)
        for key, action in zip(
            KEYS.values(), (self.next_place, self._undo, self._redo), strict=True
        ):
            viewer.bind_key(key, lambda _, action=action: notifying()(action)(), overwrite=True)

        def release() -> None:
            viewer.mouse_drag_callbacks.remove(callback)
            for key in KEYS.values():
                viewer.bind_key(key, None, overwrite=True)

        self.destroyed.connect(lambda *_: release())

    def refresh(self) -> None:
        display = self.workspace.current
        result = display and display.session.result
        self.status.setText("Segment a scan first.")
        self.points.clear()
        for button in (self.remove_button, self.reset_button):
            button.setEnabled(bool(result and len(result.corrections)))
        if display and result:
            self.points.addItems(
                [
                    f"B-scan {bscan}, column {column}: {result.names[boundary]}"
                    for bscan, boundary, column in result.corrections[:, :3].astype(int)
                ]
            )
            forms.show_value(self.boundary, self.boundary.value, result.names)
            self.undo_button.setEnabled(display.session.can_undo)
            self.redo_button.setEnabled(display.session.can_redo)
            self.status.setText(
                f"Corrections: {len(result.corrections)}. "
                f"Expected error: {result.volume_error_um:.2f} µm."
            )

    def next_place(self) -> None:
        """Zoom in on the least certain place not yet visited, and choose its boundary."""
        display = self.workspace.need_current()
        result = display.session.need_result()
        reach = result.boundaries.shape[2] // _VISITED_PARTS
        places = doubtful_places(result, len(self._visited) + _SPARE_PLACES)
        if display.session is not self._session:
            self._session, self._visited = display.session, []
        fresh = [
            p
            for p in places
            if not any(p.bscan == b and abs(p.column - j) <= reach for b, j in self._visited)
        ]
        if not fresh:
            fresh, self._visited = places, []
        if not fresh:
            self.place.setText("There is no boundary to look at.")
            return
        place = fresh[0]
        self._visited.append((place.bscan, place.column))
        display.go_to(place.bscan, place.column, place.row)
        name = result.names[place.boundary]
        forms.show_value(self.boundary, name, result.names)
        interval_um = STDS_FOR_95 * place.std_um
        text = f"{name} in B-scan {place.bscan}, column {place.column}: ± {interval_um:.0f} µm"
        self.place.setText(text)
        self.viewer.status = inert(text)

    def save(self, kinds: dict[str, str]) -> None:
        """Ask for a file, and write the result to it in the background."""
        session = self.workspace.need_current().session
        result, scan = session.need_result(), session.scan
        name, with_scan = f"{session.name}_layers", scan is not None
        if path := forms.ask_save_path(self, name, kinds, result=result, with_scan=with_scan):
            self.task.run(
                lambda _: octlayers.export(result, path, scan),
                lambda _: show_info(inert(f"Wrote {path}")),
            )

    def _go_to_point(self, index: int) -> None:
        display = self.workspace.need_current()
        bscan, _, column, row = display.session.need_result().corrections[index]
        display.go_to(int(bscan), column, row)

    def _remove(self) -> None:
        if not self.points.selectedIndexes():
            raise InputError("Choose a point in the list first.")
        self.workspace.need_current().session.remove(self.points.currentRow())

    def _reset(self) -> None:
        display = self.workspace.need_current()
        if display.bscan not in display.session.need_result().corrections[:, 0]:
            raise InputError(f"B-scan {display.bscan} has no corrections.")
        display.session.reset(display.bscan)

    def _undo(self) -> None:
        self.workspace.need_current().session.undo()

    def _redo(self) -> None:
        self.workspace.need_current().session.redo()

    def _mouse(self, viewer: Any, event: Any) -> Iterator[None]:
        display, active = self.workspace.current, viewer.layers.selection.active
        ready = (
            self.isVisible()
            and self.clicking.value
            and event.button == 1
            and viewer.dims.ndisplay == 2
        )
        if not (ready and display and display.session.result) or (
            active and active.mode != "pan_zoom"
        ):
            return
        if sorted(viewer.dims.displayed) != [viewer.dims.ndim - 2, viewer.dims.ndim - 1]:
            return
        start, position = np.array(event.pos), event.position
        yield
        while event.type == "mouse_move":
            if np.abs(event.pos - start).max() > _CLICK_SLACK:
                return
            yield
        result = display.session.result
        row, column = display.layers[SCAN].world_to_data(position)[-2:]
        if 0 <= row <= result.rows - 1 and 0 <= column <= result.boundaries.shape[2] - 1:
            with notifying():
                display.session.correct(
                    [(display.bscan, result.names.index(self.boundary.value), column, row)]
                )
