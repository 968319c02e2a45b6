"""All that one viewer holds of ours. Widgets come and go; this lives as long as the viewer."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any
from weakref import ref

import numpy as np
from napari.layers import Image, Layer
from psygnal import Signal
from qtpy.QtCore import QTimer

from octlayers.core.errors import InputError
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation
from octlayers.plugin.display import BOUNDARIES, SCAN, Display
from octlayers.plugin.editing import dragged_points
from octlayers.plugin.session import KEY, Session, Tag, tag_of
from octlayers.plugin.tasks import notifying


class Workspace:
    """Adopts our layers as they arrive, and knows which scan the user is working on."""

    changed = Signal()

    def __init__(self, viewer: Any) -> None:
        self.viewer = viewer
        self.displays: dict[Session, Display] = {}
        self.current: Display | None = None
        self.model: str | None = None  # the user's choice of model; None is the default
        viewer.layers.events.inserted.connect(lambda event: self._adopt(event.value))
        viewer.layers.events.removing.connect(self._before_removal, position="first")
        viewer.layers.events.removed.connect(lambda event: self._forget(event.value))
        viewer.dims.events.ndisplay.connect(_ahead(self._before_dimensions), position="first")
        viewer.dims.events.ndisplay.connect(self._after_dimensions, position="last")
        viewer.dims.events.point.connect(self._scrolled, position="last")
        for layer in list(viewer.layers):
            self._adopt(layer)

    @classmethod
    def of(cls, viewer: Any) -> Workspace:
        """The viewer's workspace, made on first use."""
        viewer = getattr(viewer, "__wrapped__", viewer)  # plugins are handed a proxy
        known = _workspaces.get(id(viewer.layers), lambda: None)()
        if known is None or known.viewer is not viewer:
            known = cls(viewer)  # the callbacks that it connects keep it alive
            _workspaces[id(viewer.layers)] = ref(known)
        return known

    def need_current(self) -> Display:
        """The current scan's display, or an ``InputError`` if no scan is open."""
        if self.current is None:
            raise InputError("Open a scan first.")
        return self.current

    def scan_layers(self) -> list[Any]:
        """The Image layers that can be segmented."""
        images = (layer for layer in self.viewer.layers if isinstance(layer, Image))
        return [
            layer for layer in images if (tag := tag_of(layer.metadata)) is None or tag.role == SCAN
        ]

    def select(self, layer: Any) -> Display:
        """Work on an Image layer. One that we did not open, or whose data changed, is read now."""
        tag = tag_of(layer.metadata)
        if tag and layer.data is not self.displays[tag.session].scan_data:
            stale = self.displays[tag.session]
            self._forget(layer)
            self.close(stale.session)
            tag = None
        if tag is None:
            tag = layer.metadata[KEY] = Tag(Session(layer.name, scan_from_layer(layer)), SCAN)
            self._adopt(layer)
        if self.current is not self.displays[tag.session]:
            self.current = self.displays[tag.session]
            self.changed.emit()
        return self.displays[tag.session]

    def add(self, layers: list[Any]) -> None:
        """Add what our reader returned."""
        for data in layers:
            if len(data) == 3:
                self.viewer.add_layer(Layer.create(*data))

    def close(self, session: Session) -> None:
        """Remove all of a session's layers."""
        if session in self.displays:
            for layer in list(self.displays[session].layers.values())[::-1]:
                self.viewer.layers.remove(layer)

    def take_orphan(self, scan: Scan) -> Segmentation | None:
        """Close and return the result of this scan, if it was opened without it."""
        for session in self.displays:
            if (
                session.scan is None
                and session.result
                and session.result.scan_fingerprint == scan.fingerprint()
            ):
                self.close(session)
                return session.result
        return None

    def matching(self, shape: tuple[int, ...], fingerprint: str) -> Session | None:
        """The open scan from which a result was made."""
        for session in self.displays:
            if (
                session.scan
                and session.scan.data.shape == shape
                and session.scan.fingerprint() == fingerprint
            ):
                return session
        return None

    def _adopt(self, layer: Any) -> None:
        tag = tag_of(layer.metadata)
        if tag is None:
            self.changed.emit()
            return
        if tag.session not in self.displays:
            self.displays[tag.session] = Display(self.viewer, tag.session)
            tag.session.changed.connect(self._announce)
        display = self.displays[tag.session]
        display.layers[tag.role] = layer
        if tag.role == BOUNDARIES:
            layer.events.data.connect(lambda event: self._edited(display, event))
        if tag.role == SCAN:
            display.scan_data = layer.data
            for event in (layer.events.scale, layer.events.translate):
                event.connect(display.follow_scan)
            self.viewer.canvas.overlays.scale_bar.visible = True
            self.current = display
            self.changed.emit()

    def _announce(self) -> None:
        self.changed.emit()

    def _before_removal(self) -> None:
        """Removing a drawn Shapes layer frees its GL objects, which needs their context."""
        window = getattr(self.viewer, "window", None)
        if canvas := getattr(getattr(window, "_qt_viewer", None), "canvas", None):
            canvas.native.makeCurrent()

    def _forget(self, layer: Any) -> None:
        tag = tag_of(layer.metadata)
        if tag and (display := self.displays.get(tag.session)):
            display.layers.pop(tag.role, None)
            if not display.layers:
                del self.displays[tag.session]
            if tag.role == SCAN and display is self.current:
                self.current = next(
                    (one for one in reversed(self.displays.values()) if SCAN in one.layers), None
                )
        if tag is None or tag.role == SCAN:
            self.changed.emit()

    def _before_dimensions(self) -> None:
        if self.viewer.dims.ndisplay == 3:
            for display in list(self.displays.values()):
                display.leave_2d()

    def _after_dimensions(self) -> None:
        for display in list(self.displays.values()):
            display.changed_dimensions()

    def _scrolled(self) -> None:
        for display in list(self.displays.values()):
            with notifying():
                display.draw_bscan()

    def _edited(self, display: Display, event: Any) -> None:
        if event.action == "changed" and not display.drawing and display.session.result:
            layer = display.layers[BOUNDARIES]
            bscans, points = dragged_points(layer, event.data_indices, display.session.result)
            # napari is still inside its drag, and needs its shapes as they are until it returns.
            QTimer.singleShot(0, lambda: _correct_or_redraw(display, bscans, points))


_workspaces: dict[int, Any] = {}


def _ahead(callback: Callable[[], None]) -> Callable[[], None]:
    """napari runs its own callbacks before any other's, and knows them by their module."""

    def run() -> None:
        callback()

    run.__module__ = "napari.octlayers"
    return run


def _correct_or_redraw(display: Display, bscans: set[int], points: list[Any]) -> None:
    before = display.session.result
    with notifying():
        if points:
            display.session.correct(points)
    if display.session.result is before and BOUNDARIES in display.layers:
        for bscan in bscans:
            display.redraw_bscan(bscan)


def scan_from_layer(layer: Any) -> Scan:
    """Any Image layer as a scan. Its scale counts as spacing if it has one."""
    data = np.asarray(layer.data[0] if layer.multiscale else layer.data)
    data = data[..., :3].mean(axis=-1).astype(data.dtype) if layer.rgb else data
    lengths = [
        (1.0 * unit).to("micrometer").m if (1.0 * unit).check("[length]") else np.nan
        for unit in layer.units
    ]
    scale, source = np.abs(layer.scale), "the layer's scale"
    if np.isfinite(lengths).any():
        spacing = scale * lengths
    elif (scale != 1).any():
        spacing, source = scale, "the layer's scale, taken as µm"
    else:
        spacing, source = scale * np.nan, "unknown"
    try:
        return Scan(data, [np.nan, *spacing][-3:], sources={"spacing": source})
    except InputError as error:
        raise InputError(f"The layer {layer.name} is no scan. {error}") from None
