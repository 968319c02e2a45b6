"""The main widget: the scan's name and its boundaries above a tab for each step of the work."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QSize
from qtpy.QtWidgets import QMenu, QPushButton, QTabWidget, QVBoxLayout, QWidget

from octlayers.plugin.contributions.reader import later_sample, read_layers, sample
from octlayers.plugin.contributions.saving import steer_saving
from octlayers.plugin.notices import notifying
from octlayers.plugin.panels.correct_tab import CorrectTab
from octlayers.plugin.panels.details_tab import DetailsTab
from octlayers.plugin.panels.explore_tab import ExploreTab
from octlayers.plugin.panels.measure_tab import MeasureTab
from octlayers.plugin.panels.segment_tab import SegmentTab
from octlayers.plugin.widgets import dialogs, docking, forms
from octlayers.plugin.widgets.choice import Choice
from octlayers.plugin.widgets.legend import Legend
from octlayers.plugin.workspace import Workspace

if TYPE_CHECKING:
    import napari

_NOTES_HEIGHT = 58


class Panel(QWidget):
    """Segment, explore, correct and measure the current scan."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        steer_saving()
        self.workspace = workspace = Workspace.of(napari_viewer)
        self.scan = Choice([], tip="The scan that every tab is about")
        self.open_button, menu = QPushButton("Open"), QMenu(self)
        menu.addAction("File…", lambda: self.open_scan())
        menu.addAction("Folder…", lambda: self.open_scan(folder=True))
        menu.addAction("Sample", lambda: notifying()(self.show_scan)(sample()))
        menu.addAction("Sample, second visit", lambda: notifying()(self.show_scan)(later_sample()))
        self.open_button.setMenu(menu)
        self.legend, self.tabs, self.notes = Legend(workspace), QTabWidget(), forms.text_box()
        self.notes.setFixedHeight(_NOTES_HEIGHT)
        self.segment_tab = SegmentTab(workspace)
        self.explore_tab = ExploreTab(workspace)
        self.correct_tab = CorrectTab(workspace)
        self.measure_tab = MeasureTab(workspace)
        self.details_tab = DetailsTab(workspace)
        for title in ("Segment", "Explore", "Correct", "Measure", "Details"):
            self.tabs.addTab(getattr(self, f"{title.lower()}_tab"), title)
        column = QVBoxLayout(self)
        column.setContentsMargins(4, 2, 4, 2)
        column.setSpacing(4)
        header = forms.row(forms.form(("Scan", self.scan)), self.open_button, stretch=(1, 0))
        for widget in (header, self.legend, self.tabs, self.notes):
            column.addWidget(widget)

        self.scan.changed.connect(self._choose)
        self.segment_tab.first_result.connect(self._explore)
        forms.listen(self, workspace.changed, self.refresh)
        docking.when_docked(self, docking.share_the_side)
        self.refresh()

    def sizeHint(self) -> QSize:
        return QSize(forms.PANEL_WIDTH, 640)

    def refresh(self) -> None:
        """Name the scan and its boundaries, and tell what should be known of it."""
        display, layers = self.workspace.current, self.workspace.scan_layers()
        choices = [(layer.name, layer) for layer in layers]
        if self.workspace.layer not in layers:
            choices.insert(0, ("choose one" if layers else "none is open", None))
        self.scan.show_value(self.workspace.layer, choices)
        self.legend.refresh()
        notes = "\n".join(f"• {note}" for note in display.session.notes()) if display else ""
        if notes != self.notes.toPlainText():
            self.notes.setPlainText(notes)
        self.notes.setVisible(bool(notes))

    @notifying()
    def open_scan(self, folder: bool = False) -> None:
        """Ask for a scan or a result, and show it."""
        if path := dialogs.ask_folder(self, "Folder") if folder else dialogs.ask_file(self, "Scan"):
            self.show_scan(read_layers(path))

    def show_scan(self, layers: list[Any]) -> None:
        """Add what our reader returned, and segment it unless it has a result."""
        before = self.workspace.current
        self.workspace.add(layers)
        session = self.workspace.session
        if session and session.result:
            self._explore()
        elif session and self.workspace.current is not before:
            self.tabs.setCurrentWidget(self.segment_tab)
            self.segment_tab.segment()

    def _choose(self, layer: Any) -> None:
        if layer is not None:
            self.workspace.look_at(layer)

    def _explore(self) -> None:
        if self.tabs.currentWidget() is self.segment_tab:
            self.tabs.setCurrentWidget(self.explore_tab)
