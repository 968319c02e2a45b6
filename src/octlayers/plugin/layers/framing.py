"""Point the camera at the retina."""

from __future__ import annotations

from typing import Any

import numpy as np

from octlayers.figures.scene import Scene, retina_rows
from octlayers.plugin.layers.canvas import Canvas
from octlayers.plugin.layers.display import Display

_MARGIN_UM = 100.0
_FLAT_ROOM = (6, 130)  # pixels of the canvas's width and height that are left free
_SOLID_ROOM = (170, 90)  # the same in 3-D, where names stand beside the surfaces
_CLOSE_UP = 2.5  # zooming in on a place makes the B-scan this many canvases wide
# From inferior, so that superior is up as on the maps. A tall stack is seen more from the side.
_AT_STACK, _FROM_ABOVE, _TALL_STACK = (-1.0, 0.22, -0.12), (-1.0, 0.8, -0.12), 3


class Framing:
    """Keeps the retina fitted to the canvas until the user zooms or pans."""

    def __init__(self, canvas: Canvas) -> None:
        self.canvas, self.camera = canvas, canvas.viewer.scene.camera
        self._fitted: tuple[float, ...] | None = None
        self._direction = (0.0, 0.0, 0.0)  # the last that we gave the camera

    @property
    def is_fitted(self) -> bool:
        return self._fitted is not None and np.allclose(self._fitted, self._state(), rtol=1e-3)

    def stretch(self, display: Display | None) -> None:
        """Stretch depth as the scan in view wants. napari's scale bar would then mislead."""
        upright = display is not None and display.is_upright
        self.canvas.stretch = display.stretch if display and upright else 1.0
        if display and (display.scene or self.canvas.stretch != 1):
            self.canvas.viewer.canvas.overlays.scale_bar.visible = False

    def fit(self, display: Display, turn: bool = False) -> None:
        """Show the whole retina. In 3-D, ``turn`` takes back how the user rotated it."""
        self.stretch(display)
        if display.scene:
            if turn or np.allclose(self.camera.view_direction, self._direction, atol=1e-3):
                tall = display.scene.apart * len(display.scene.boundaries) > _TALL_STACK
                self.camera.set_view_direction(_AT_STACK if tall else _FROM_ABOVE, (0, -1, 0))
                self._direction = self.camera.view_direction
            self._fit_scene(display.scene)
        elif display.is_upright:
            corners = self._corners(display)
            self.canvas.frame((0, *corners.mean(axis=0)), self._zoom(corners))
        else:
            return
        self._fitted = self._state()

    def fit_picture(self, layer: Any) -> None:
        """In 2-D, show all of a layer that is no scan yet. napari would count hidden ones too."""
        self.stretch(None)
        if self.canvas.viewer.dims.ndisplay == 2:
            corners = layer.extent.world[:, -2:]
            self.canvas.frame((0, *corners.mean(axis=0)), self._zoom(corners))

    def look_at(self, display: Display, column: float, row: float | None, closer: bool) -> None:
        """In 2-D, bring a place into view: by zooming in on it, or only if it is out of sight."""
        if not display.is_upright or not (closer or not self.is_fitted):
            return
        result, corners = display.session.result, self._corners(display)
        if row is None and result is not None:
            rows = result.boundaries[display.bscan, :, round(column)]
            row = float(np.nanmean(rows)) if np.isfinite(rows).any() else None
        place = display.to_world(0 if row is None else row, column)
        zoom = max(self.camera.zoom, _CLOSE_UP * self._zoom(corners) * closer)
        self.canvas.frame((0, corners[:, 0].mean() if row is None else place[0], place[1]), zoom)

    def _state(self) -> tuple[float, ...]:
        return (self.camera.zoom * 1e3, *self.camera.center[1:])

    def _corners(self, display: Display) -> np.ndarray:
        result, (_, rows, columns) = display.session.result, display.session.described.data.shape
        top, end = retina_rows(result, _MARGIN_UM) if result else (0, rows)
        corners = display.to_world(np.array([[top], [end]]) - 0.5, np.array([0, columns]) - 0.5)
        return corners.reshape(-1, 2)

    def _zoom(self, corners: np.ndarray) -> float:
        height, width = np.maximum(np.ptp(corners, axis=0), 1e-9)
        room = np.maximum(self.canvas.size - _FLAT_ROOM, 50)
        return float((room / (width / self.canvas.stretch, height)).min())

    def _fit_scene(self, scene: Scene) -> None:
        ahead, up = np.array(self.camera.view_direction), np.array(self.camera.up_direction)
        axes = np.array([np.cross(ahead, up), up, ahead])
        seen = scene.corners() @ axes.T
        room = np.maximum(self.canvas.size - _SOLID_ROOM, 50)
        zoom = (room / np.maximum(np.ptp(seen, axis=0)[:2], 1)).min()
        self.canvas.frame((seen.min(axis=0) + seen.max(axis=0)) / 2 @ axes, float(zoom))
