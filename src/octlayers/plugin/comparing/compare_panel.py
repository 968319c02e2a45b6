"""Pick two open scans of an eye, and see what changed."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

from napari.utils.notifications import show_info
from qtpy.QtCore import QSize
from qtpy.QtWidgets import QCheckBox

import octlayers
from octlayers.analysis.change.course import Course
from octlayers.analysis.change.outcome import Change
from octlayers.analysis.change.partners import counterpart
from octlayers.core.errors import InputError
from octlayers.core.progress import Progress, part
from octlayers.core.segmentation import Segmentation
from octlayers.figures import fundus, wording
from octlayers.figures.change import charts, words
from octlayers.figures.scales import CHANGE
from octlayers.io.outputs.change_files import write_course
from octlayers.plugin import PLUGIN
from octlayers.plugin.comparing.aligner import Aligner
from octlayers.plugin.comparing.pair_view import PairView
from octlayers.plugin.notices import inert
from octlayers.plugin.state import keeping
from octlayers.plugin.state.session import Session
from octlayers.plugin.state.view import SCAN
from octlayers.plugin.widgets import docking, forms
from octlayers.plugin.widgets.choice import Choice
from octlayers.plugin.widgets.fundus_view import FundusView
from octlayers.plugin.widgets.tasks import TaskBar, text_label
from octlayers.plugin.workspace import Workspace

if TYPE_CHECKING:
    import napari

_KINDS = {".csv": "Table", ".pdf": "Printable page", ".png": "Picture"}


class _Request(NamedTuple):
    """All that a change depends on. Results are equal only if they are the same object."""

    before: Segmentation
    after: Segmentation
    by_hand: dict[str, Any]


class ComparePanel(forms.Tab):
    """Compares in the background whenever it is in view and a result has changed."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(Workspace.of(napari_viewer))
        self.before, self.after = Choice(tip="The earlier scan"), Choice(tip="The later scan")
        self.layer, self.stacked = Choice(), QCheckBox("One above the other")
        self.message, self.task = text_label(), TaskBar()
        self.segment_button = forms.button("Segment", self.segment)
        self.show_button = forms.button("Show side by side", self._look_at_first)
        self.save_button = forms.button(
            "Save…", self.save, "A table, a printable page or a picture"
        )
        self.map = FundusView(self.workspace, self._clicked, follows_drags=True)
        self.plot, self.aligner, self.notes = (
            forms.Plot(self.viewer, 190),
            Aligner(),
            forms.text_box(),
        )
        self.pair = PairView(self.workspace, self._open)
        self.destroyed.connect(self.pair.deleteLater)
        self.notes.setMinimumHeight(60)
        self._controls = forms.row(self.layer, self.stacked, self.save_button, stretch=(1, 0, 0))
        visits = forms.form(("First visit", self.before), ("Second visit", self.after))
        for widget in (visits, self.message, self.segment_button, self.show_button, self._controls):
            self.column.addWidget(widget)
        for widget, stretch in (
            (self.map, 120),
            (self.plot, 110),
            (self.aligner, 0),
            (self.notes, 40),
        ):
            self.column.addWidget(widget, stretch)
        self.column.addWidget(self.task)
        self.column.addStretch(1)

        self._is_in_view = True
        self._answer: tuple[_Request, Change | str] | None = None  # the text says why there is none
        # By the second visit: the first, and the user's alignment on it.
        self._by_hand: WeakKeyDictionary[Session, WeakKeyDictionary[Session, dict[str, Any]]]
        self._by_hand = WeakKeyDictionary()
        self._drawn: tuple[Any, ...] = ()
        for choice in (self.before, self.after):
            choice.changed.connect(self._look_at_first)
        self.layer.changed.connect(self.refresh)
        self.stacked.toggled.connect(self.refresh)
        self.aligner.changed.connect(self._align)
        self.task.cancel_button.hide()
        docking.when_docked(self, self._docked)

    @property
    def change(self) -> Change | None:
        """That of the chosen scans as they are now, once it is there."""
        request, answer = self._answer or (None, None)
        return answer if isinstance(answer, Change) and request == self._request() else None

    def sizeHint(self) -> QSize:
        return QSize(forms.PANEL_WIDTH, 640)

    def hideEvent(self, event: Any) -> None:
        super().hideEvent(event)
        self.pair.put_away()

    def refresh(self) -> None:
        self._offer_sessions()
        request, message = self._request(), self._lack()
        if request and self._answer and self._answer[0] == request:
            message = self._answer[1] if isinstance(self._answer[1], str) else ""
        elif request and self._is_in_view:
            message = "Comparing…"
            self._compare(request)
        change, sessions = self.change, self._sessions()
        is_shown = bool(change) and self.workspace.session is sessions[0]
        self.message.setText(message or " ".join(change.warnings if change else ()))
        self.message.setStyleSheet("" if message else "color: #ff9800")
        self.message.setVisible(bool(self.message.text()))
        self.segment_button.setVisible(any(one.result is None for one in sessions))
        self.show_button.setVisible(bool(change) and not is_shown)
        self.map.setVisible(is_shown and change is not None and change.kind == "etdrs")
        for widget in (self._controls, self.plot, self.notes):
            widget.setVisible(change is not None)
        self.aligner.setVisible(bool(request and (change or request.by_hand)))
        if change and request:
            self._draw(change, bool(request.by_hand), is_shown)
        if change and is_shown and self._is_in_view:
            self.pair.stacked = self.stacked.isChecked()
            self.pair.show_change(change, sessions, self.layer.value)
        else:
            self.pair.put_away()

    def segment(self) -> None:
        """Segment those of the two scans that have no result."""
        waiting = [(one, one.need_scan()) for one in self._sessions() if one.result is None]
        model = self.workspace.model

        def work(progress: Progress) -> list[Segmentation]:
            steps = [part(progress, n / len(waiting), (n + 1) / len(waiting)) for n in range(2)]
            return [
                octlayers.segment(scan, model, progress=step)
                for (_, scan), step in zip(waiting, steps, strict=False)
            ]

        def done(results: list[Segmentation]) -> None:
            for (session, scan), result in zip(waiting, results, strict=True):
                if session.result is None and session.scan is scan:
                    session.show(result)
            self._look_at_first()

        self.task.run(work, done)
        self.task.cancel_button.show()

    def save(self) -> None:
        """Write the change as a table, a page or a picture. The visits go by their numbers."""
        if (change := self.change) is None:
            raise InputError("Wait until the visits are compared.")
        course, sessions = Course(("visit 1", "visit 2"), (change,)), self._sessions()
        layer, scans = self.layer.value, [one.scan for one in sessions]

        def done(_: object) -> None:
            show_info(inert(f"Wrote {path}"))
            self.refresh()

        later = sessions[1]
        if path := keeping.ask_save_path(self, later.folder, f"{later.name}_change", _KINDS):
            self.task.run(lambda _: write_course(course, path, layer, scans), done)

    def _docked(self, viewer: Any, dock: Any) -> None:
        docking.share_the_side(viewer, dock)
        dock.visibilityChanged.connect(self._came_into_view)  # also when another tab covers it
        self._look_at_first()

    def _came_into_view(self, is_in_view: bool) -> None:
        self._is_in_view = is_in_view
        if is_in_view:
            self._look_at_first()
        else:
            self.pair.put_away()

    def _offer_sessions(self) -> None:
        """A scan that has been closed gives way to another, by default in the order of opening."""
        sessions = [one for one, shown in self.workspace.displays.items() if SCAN in shown.layers]
        kept = [one.value if one.value in sessions else None for one in (self.before, self.after)]
        spare = iter(one for one in sessions if one not in kept)
        choices = [(self.workspace.displays[one].layers[SCAN].name, one) for one in sessions]
        for choice, value in zip((self.before, self.after), kept, strict=True):
            value = value or next(spare, None)
            choice.show_value(value, choices if value else [("none", None), *choices])

    def _sessions(self) -> list[Session]:
        """The two that are chosen, or none unless they are two different open ones."""
        chosen = [self.before.value, self.after.value]
        is_pair = chosen[0] is not chosen[1] and all(
            one in self.workspace.displays for one in chosen
        )
        return chosen if is_pair else []

    def _lack(self) -> str:
        if not (sessions := self._sessions()):
            return "Open two scans of one eye, and choose both."
        return "Segment both scans first." if any(one.result is None for one in sessions) else ""

    def _request(self) -> _Request | None:
        if self._lack():
            return None
        first, second = self._sessions()
        by_hand = self._by_hand.get(second, WeakKeyDictionary()).get(first, {})
        return _Request(first.need_result(), second.need_result(), by_hand)

    def _compare(self, request: _Request) -> None:
        """One that is running ends in a ``refresh``, which comes back here."""
        scans = [one.scan for one in self._sessions()]

        def work(_: Progress) -> Change | str:
            try:
                return octlayers.compare(request.before, request.after, scans, **request.by_hand)
            except InputError as error:
                return str(error)

        def done(answer: Change | str) -> None:
            self._answer = request, answer
            self.refresh()

        if not self.task.running:
            self.task.cancel_button.hide()
            self.task.run(work, done)

    def _align(self, by_hand: dict[str, Any]) -> None:
        first, second = self._sessions()
        self._by_hand.setdefault(second, WeakKeyDictionary())[first] = by_hand
        self.aligner.find_button.setEnabled(bool(by_hand))
        self.refresh()

    def _look_at_first(self) -> None:
        self._offer_sessions()
        if not self._lack() and self._is_in_view:
            self.viewer.dims.ndisplay = 2
            self.workspace.look_at(self.workspace.displays[self._sessions()[0]].layers[SCAN])
        self.refresh()

    def _draw(self, change: Change, is_by_hand: bool, with_map: bool) -> None:
        layer = wording.chosen_layer(
            change, self.layer.value if self.layer.value in change.layers else None
        )
        self.layer.show_value(layer, change.layers[::-1])
        if self._drawn == (drawn := (change, layer, with_map, self.viewer.theme)):
            return
        self._drawn = drawn
        self.aligner.show_change(change, is_by_hand)
        self.plot.redraw(lambda figure: charts.draw_sectors(figure.subplots(), change, layer, 6.5))
        amounts = [
            f"{name}: {old} to {new}, {more}"
            for name, old, new, more in words.amount_rows(change)[1:]
        ]
        notes = [*amounts, *change.notes[len(change.warnings) :], f"{charts.MUTED} {words.READING}"]
        self.notes.setPlainText("\n".join(f"• {note}" for note in notes))
        if with_map and change.kind == "etdrs":
            # The map lies as the session has the scan, even if the comparison mended its sides.
            own = replace(change, before=self._sessions()[0].need_result())
            geometry, fovea = own.before.fitted_geometry, change.fovea_um
            if fovea and geometry != change.before.fitted_geometry:
                x, y = geometry.place_um(*change.before.fitted_geometry.locate(fovea))
                fovea = x, y
            chart = fundus.Chart(change.map_um[change.layers.index(layer)], CHANGE)
            self.map.show_scan(chart, fovea_um=fovea, overlay=charts.picture(own, layer))

    def _clicked(self, bscan: float, column: float) -> None:
        self.workspace.go_to(round(bscan))

    def _open(self, visit: int, column: int) -> None:
        """Give the canvas to one of the two B-scans, and the dock to the panel that corrects."""
        change, bscan = self.change, self.workspace.need_current().bscan
        if change is None:
            return
        if visit:
            there = counterpart(change, bscan)
            bscan, column = int(there.bscans[column]), int(there.columns[column])
        dock, panel = self.viewer.window.add_plugin_dock_widget(PLUGIN, "Segment")
        panel.tabs.setCurrentWidget(panel.correct_tab)
        dock.show()
        dock.raise_()
        self.workspace.look_at(self.workspace.displays[self._sessions()[visit]].layers[SCAN])
        self.workspace.go_to(bscan, column)
