"""What ``octlayers view`` does when there is a display."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import napari

import octlayers
from octlayers.batch.discovery import is_study
from octlayers.core.errors import InputError
from octlayers.io.reader import list_series
from octlayers.plugin import PLUGIN, warming
from octlayers.plugin.contributions.reader import read_layers
from octlayers.plugin.widgets.docking import fill_screen
from octlayers.plugin.workspace import Workspace


def open_window(path: Path, options: dict[str, Any], model: str | None, backend: str) -> Any:
    """A viewer with our panel, showing a result, a batch to review, or a scan being segmented."""
    octlayers.load_model(model)
    if not is_study(path):
        list_series(path)  # bad input should not cost a window
    warming.start(model, backend)
    try:
        viewer = napari.Viewer(title="OCT Layers")
    except ImportError:
        raise InputError("The window needs Qt: install again with the qt extra.") from None
    fill_screen(viewer)
    workspace = Workspace.of(viewer)
    workspace.model = model
    panel = viewer.window.add_plugin_dock_widget(PLUGIN, "Segment")[1]
    panel.segment_tab.backend.value = backend
    if is_study(path):
        panel.tabs.setCurrentWidget(panel.correct_tab)
        viewer.window.add_plugin_dock_widget(PLUGIN, "Review")[1].open(path)
        return viewer
    panel.show_scan(read_layers(path, **options))
    return viewer


def launch(path: Path, options: dict[str, Any], model: str | None, backend: str) -> None:
    """Open the window and stay until it is closed."""
    viewer = open_window(path, options, model, backend)  # held, or it would be collected
    napari.run()
    del viewer
