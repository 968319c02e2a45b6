"""What we need of napari's canvas beyond its public interface.

Depth is stretched by the camera, not by the layers. So the world stays in µm, and other layers,
the user's drawings and other plugins remain in register with the scan.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike


class Canvas:
    """One viewer's canvas. Sizes and screen points are (x, y) in pixels."""

    def __init__(self, viewer: Any) -> None:
        self.viewer = viewer
        self._vispy = viewer.window._qt_viewer.canvas
        self.widget = self._vispy.native

    @property
    def size(self) -> np.ndarray:
        return np.array([self.widget.width(), self.widget.height()], float)

    @property
    def stretch(self) -> float:
        """How much taller than wide a square is drawn in 2-D."""
        return float(1 / self._vispy.camera._2D_camera.aspect)

    @stretch.setter
    def stretch(self, factor: float) -> None:
        if factor != self.stretch:
            self._vispy.camera._2D_camera.aspect = 1 / factor
            self.widget.update()

    def frame(self, centre: ArrayLike, zoom: float) -> None:
        """Look at a place. In 2-D the ``zoom`` is the vertical one."""
        camera = self.viewer.scene.camera
        camera.center = tuple(np.asarray(centre))
        camera.zoom = zoom
        if self.viewer.dims.ndisplay == 2:
            # napari may keep a field of another shape than the canvas, which a stretch would show.
            field = self.size / zoom
            self._vispy.camera._2D_camera.rect = (*(camera.center[:0:-1] - field / 2), *field)

    def on_screen(self, world: ArrayLike) -> np.ndarray:
        """(..., 2) screen points of places whose last axis holds the displayed dimensions."""
        places, view = np.asarray(world, float), self._vispy.view
        flat = places.reshape(-1, places.shape[-1])[:, ::-1]
        mapped = view.transform.map(view.scene.transform.map(flat))
        return np.asarray((mapped[:, :2] / mapped[:, 3:]).reshape(*places.shape[:-1], 2))

    def before_removal(self) -> None:
        """Removing a drawn layer frees its GL objects, which needs their context."""
        self.widget.makeCurrent()


def main_window(viewer: Any) -> Any:
    """The viewer's Qt window, or None once it is closed."""
    return getattr(viewer.window, "_qt_window", None)


def layer_controls(viewer: Any) -> Any:
    """The dock at the top left."""
    return viewer.window._qt_viewer.dockLayerControls


def lighten(layer: Any) -> None:
    """Spare a layer that lies within the scan the chores that napari does for each B-scan.

    Its icon, its extent and an empty highlight take longer to make than the layer takes to draw.
    """
    refresh: Any = getattr(layer, "_refresh_sync", None)

    def lighter(**parts: Any) -> None:
        highlight = parts.get("highlight") and layer.mode != "pan_zoom"
        refresh(**parts | {"thumbnail": False, "extent": False, "highlight": highlight})

    if refresh:
        layer._refresh_sync = lighter
