"""Where our widgets sit. napari would stack them in one column, where none has room."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QDockWidget

from octlayers.plugin.layers.canvas import layer_controls, main_window

_SHARES = "octlayers_shares_the_side"


def when_docked(widget: Any, arrange: Callable[[Any, Any], None]) -> None:
    """Call ``arrange(viewer, dock)`` once napari has put a new widget into its dock."""

    def look() -> None:
        dock, viewer = widget.parentWidget(), widget.workspace.viewer
        if isinstance(dock, QDockWidget) and not dock.isFloating() and main_window(viewer):
            arrange(viewer, dock)

    timer = QTimer(widget)
    timer.setSingleShot(True)
    timer.timeout.connect(look)
    timer.start(0)


def fill_screen(viewer: Any) -> None:
    """Make the window as large as the screen, also where no window manager would."""
    window = main_window(viewer)
    window.setGeometry(window.screen().availableGeometry())
    window.showMaximized()


def share_the_side(viewer: Any, dock: Any) -> None:
    """Become a tab beside our other widget that needs the window's whole height."""
    window = main_window(viewer)
    for other in window.findChildren(QDockWidget):
        if other.property(_SHARES) and other.isVisible() and not other.isFloating():
            window.tabifyDockWidget(other, dock)
            dock.show()
            dock.raise_()
    dock.setProperty(_SHARES, True)


def over_the_layer_controls(viewer: Any, dock: Any) -> None:
    """Become a tab beside the layer controls, so as to be seen together with the main panel."""
    window, controls = main_window(viewer), layer_controls(viewer)
    if controls.isVisible() and not controls.isFloating():
        window.tabifyDockWidget(controls, dock)
    else:
        window.addDockWidget(Qt.DockWidgetArea.LeftDockWidgetArea, dock)
    dock.show()
    dock.raise_()
