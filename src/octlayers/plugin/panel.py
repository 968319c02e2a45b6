"""The main widget: a tab for each step of the work."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qtpy.QtWidgets import QTabWidget

from octlayers.plugin.correct_tab import CorrectTab
from octlayers.plugin.inspect_tab import InspectTab
from octlayers.plugin.measure_tab import MeasureTab
from octlayers.plugin.segment_tab import SegmentTab
from octlayers.plugin.show_tab import ShowTab
from octlayers.plugin.workspace import Workspace

if TYPE_CHECKING:
    import napari


class Panel(QTabWidget):
    """Segment, inspect, correct and measure the current scan."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        self.workspace = Workspace.of(napari_viewer)
        self.segment_tab = SegmentTab(self.workspace)
        self.show_tab = ShowTab(self.workspace)
        self.inspect_tab = InspectTab(self.workspace)
        self.correct_tab = CorrectTab(self.workspace)
        self.measure_tab = MeasureTab(self.workspace)
        for title in ("Segment", "Show", "Inspect", "Correct", "Measure"):
            self.addTab(getattr(self, f"{title.lower()}_tab"), title)
