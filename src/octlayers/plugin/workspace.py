"""All that one viewer holds of ours. Widgets come and go; this lives as long as the viewer."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from weakref import ref

from napari.layers import Layer
from napari.utils.notifications import show_info
from psygnal import Signal
from qtpy.QtCore import QTimer

from octlayers.batch.study import Study
from octlayers.core.errors import InputError
from octlayers.core.scan import Scan
from octlayers.plugin.layers import editing
from octlayers.plugin.layers.canvas import Canvas, lighten, main_window
from octlayers.plugin.layers.display import VOXEL_ROLES, Display
from octlayers.plugin.layers.framing import Framing
from octlayers.plugin.layers.hud import Hud
from octlayers.plugin.layers.opening import session_layers
from octlayers.plugin.state.foreign import can_be_scan, is_other_picture, scan_from_layer, shape_of
from octlayers.plugin.state.keeping import CloseGuard, ask_after_closing
from octlayers.plugin.state.session import KEY, Session, Tag, tag_of
from octlayers.plugin.state.units import agree_on_units, take_back_units
from octlayers.plugin.state.view import BOUNDARIES, CORRECTIONS, FLUID, SCAN


class Workspace:
    """Adopts our layers as they arrive, and shows one scan at a time.

    ``current`` is that scan. While the user looks at an Image layer that has not been read as a
    scan yet, there is none, and ``candidate`` is that layer.
    """

    changed = Signal()
    moved = Signal()  # to another B-scan

    def __init__(self, viewer: Any) -> None:
        self.viewer, self.canvas = viewer, Canvas(viewer)
        self.framing, self.hud = Framing(self.canvas), Hud(self.canvas)
        self.displays: dict[Session, Display] = {}
        self.current: Display | None = None
        self.candidate: Any = None
        self.model: str | None = None  # the user's choice of model; None is the default
        self.neighbours = True  # whether the B-scans beside a correction follow it
        self.study: Study | None = None  # the one that is being reviewed
        self.folder: Path | None = None  # where dialogs start: that of the latest scan in view
        self._arranging = False  # while set, the viewer's events are our own doing
        self._leaving = False  # while set, napari is removing a layer and must not be disturbed
        self._guard = CloseGuard(main_window(viewer), self.displays)
        layers, dims = viewer.layers.events, viewer.dims.events
        layers.inserted.connect(lambda event: self._adopt(event.value))
        layers.removing.connect(self._removing, position="first")
        layers.removed.connect(lambda event: self._forget(event.value))
        viewer.layers.selection.events.active.connect(self._selected)
        _ahead_of_drawing(layers.inserted, self._arriving)
        _ahead_of_drawing(dims.ndisplay, self._before_dimensions)
        dims.ndisplay.connect(self._after_dimensions, position="last")
        dims.point.connect(self._scrolled, position="last")
        dims.range.connect(self._ranged, position="last")
        viewer.events.reset_view.connect(self._home)
        viewer.canvas.events.size.connect(self._resized)
        viewer.canvas.grid.events.enabled.connect(self._announce)
        viewer.canvas.overlays.scale_bar.events.visible.connect(self._scale_bar_shown)
        for layer in list(viewer.layers):
            self._adopt(layer)
        self._selected()

    @classmethod
    def of(cls, viewer: Any) -> Workspace:
        """The viewer's workspace, made on first use."""
        viewer = getattr(viewer, "__wrapped__", viewer)  # plugins are handed a proxy
        known = _workspaces.get(id(viewer.layers), lambda: None)()
        if known is None or known.viewer is not viewer:
            known = cls(viewer)  # the callbacks that it connects keep it alive
            _workspaces[id(viewer.layers)] = ref(known)
        return known

    @property
    def session(self) -> Session | None:
        """The current scan's."""
        return self.current.session if self.current else None

    @property
    def layer(self) -> Any:
        """The Image layer that the user is working on, if any."""
        return self.current.layers.get(SCAN) if self.current else self.candidate

    def need_current(self) -> Display:
        """The current scan's display. A layer that we did not open is read now."""
        if self.layer is None:
            raise InputError("Open a scan first.")
        return self.select(self.layer)

    def scan_layers(self) -> list[Any]:
        """The Image layers that can be segmented."""
        return list(filter(can_be_scan, self.viewer.layers))

    def select(self, layer: Any) -> Display:
        """Work on an Image layer. One that we did not open, or whose data changed, is read now."""
        tag = tag_of(layer.metadata)
        if tag and layer.data is not self.displays[tag.session].scan_data:
            self._forget(layer)
            del layer.metadata[KEY]
            tag = None
        if tag is None:
            scan, source = scan_from_layer(layer), layer.source.path
            folder = Path(source).parent if source else None
            if tuple(layer.level_shapes[0][: layer.ndim]) not in (
                shape_of(layer),
                scan.data[0].shape,
            ):
                return self._beside(layer, Session(f"{layer.name} as a scan", scan, folder=folder))
            tag = layer.metadata[KEY] = Tag(Session(layer.name, scan, folder=folder), SCAN)
            self._adopt(layer, as_it_lies=True)
        self._show_only(self.displays[tag.session])
        return self.displays[tag.session]

    def _beside(self, layer: Any, session: Session) -> Display:
        """Open a layer again without its axes of length 1, with which ours cannot lie on it."""
        scan = session.need_scan()
        if (known := self.matching(scan.data.shape, scan.fingerprint())) is None:
            self.add(session_layers(known := session))
        layer.visible = False
        self.look_at(self.displays[known].layers[SCAN])
        self._show_only(self.displays[known])
        return self.displays[known]

    def look_at(self, layer: Any) -> None:
        """Turn to one of ``scan_layers``, as if it were chosen in the layer list."""
        self.viewer.layers.selection.active = layer
        if tag_of(layer.metadata) is None:
            self._show_only(None, layer)

    def go_to(
        self,
        bscan: int,
        column: float | None = None,
        row: float | None = None,
        closer: bool = False,
    ) -> None:
        """Show a B-scan of the current scan, and any place in it. 3-D stays 3-D."""
        display = self.need_current()
        display.go_to(bscan)
        if column is not None:
            self.framing.look_at(display, column, row, closer)

    def add(self, layers: list[Any]) -> None:
        """Add what our reader returned."""
        for data in layers:
            if len(data) == 3:
                self.viewer.add_layer(Layer.create(*data))

    def close(self, session: Session) -> None:
        """Remove all of a session's layers. If that would lose work, the user is asked."""
        if session in self.displays:
            with self.viewer.layers.batched_update():
                for layer in list(self.displays[session].layers.values())[::-1]:
                    self.viewer.layers.remove(layer)

    def orphan_of(self, scan: Scan) -> Session | None:
        """The session of this scan's result, if that was opened without it."""
        for session in self.displays:
            lone = session.result if session.scan is None else None
            if lone and lone.scan_fingerprint == scan.fingerprint():
                return session
        return None

    def matching(self, shape: tuple[int, ...], fingerprint: str) -> Session | None:
        """The open scan from which a result was made."""
        for session in self.displays:
            scan = session.scan
            if scan and scan.data.shape == shape and scan.fingerprint() == fingerprint:
                return session
        return None

    @contextmanager
    def _arrange(self) -> Iterator[None]:
        was, self._arranging = self._arranging, True
        try:
            yield
        finally:
            self._arranging = was

    @property
    def _is_busy(self) -> bool:
        return self._arranging or any(display.busy for display in self.displays.values())

    def _show_only(self, display: Display | None, candidate: Any = None) -> None:
        if display is self.current and candidate is self.candidate:
            return
        self.current, self.candidate = display, candidate
        self.folder = (display and display.session.folder) or self.folder
        with self._arrange():
            for other in list(self.displays.values()):
                if other is not display and other.shown and (display or candidate):
                    other.show(False)
            if candidate is not None:
                candidate.visible = True
            if display:
                layers = list(self.viewer.layers)
                above = layers[layers.index(self.layer) :]
                slabs = [layer for layer in layers if KEY in layer.metadata]
                for layer in filter(is_other_picture, (*above, *slabs)):
                    layer.visible = False
                self._limit_slider()
                if not display.shown:
                    display.show(True)
                display.go_to(display.bscan)
                self.framing.fit(display, turn=True)
        if candidate is not None and self.displays:
            self.framing.fit_picture(candidate)
        self._announce()

    def _arriving(self, event: Any) -> None:
        """Settle the units before napari compares them."""
        layer, tag = event.value, tag_of(event.value.metadata)
        display = tag and self.displays.get(tag.session)
        if display and SCAN in display.layers:
            layer.units = display.placing()["units"][-layer.ndim :]
        else:
            is_shown = self.layer is None or KEY in layer.metadata
            agree_on_units(self.viewer.layers, layer if is_shown else self.layer)

    def _adopt(self, layer: Any, as_it_lies: bool = False) -> None:
        tag = tag_of(layer.metadata)
        layer.events.name.connect(self._announce)
        if tag is None:
            self.changed.emit()
            return
        if tag.session not in self.displays:
            made = self.displays[tag.session] = Display(self.viewer, tag.session)
            made.changed.connect(self._announce)
            made.moved.connect(self._moved)
            made.reshaped.connect(self._refit)
        display = self.displays[tag.session]
        display.layers[tag.role] = layer
        layer.events.visible.connect(lambda _: self._toggled(layer))
        if tag.role in (BOUNDARIES, CORRECTIONS):
            editing.watch(display, tag.role)
        if tag.role == FLUID:
            editing.watch_fluid(display)
        if tag.role in (BOUNDARIES, *VOXEL_ROLES) and tag.role != SCAN:
            lighten(layer)
        if tag.role != SCAN:
            return
        display.scan_data = layer.data
        for name in ("scale", "translate", "rotate", "shear", "affine", "units"):
            getattr(layer.events, name).connect(display.follow_scan)
        if as_it_lies:
            display.follow_slider()
        self._show_only(display)

    def _removing(self) -> None:
        self._leaving = True
        self.canvas.before_removal()

    def _forget(self, layer: Any) -> None:
        self._leaving = False
        take_back_units(layer)
        tag = tag_of(layer.metadata)
        display = tag and self.displays.get(tag.session)
        if tag and display:
            display.layers.pop(tag.role, None)
            if not display.layers:
                del self.displays[tag.session]
            if tag.role == SCAN:
                # napari may be halfway through removing several layers.
                QTimer.singleShot(0, lambda: self._closed(tag.session))
        if layer is self.candidate or (self.current and SCAN not in self.current.layers):
            self.current = self.candidate = None
        if self.current and not self._is_busy:
            with self._arrange():
                self.current.set_slider()
        if tag is None or tag.role == SCAN:
            self._announce()

    def _closed(self, session: Session) -> None:
        """A scan's layer is gone, so the others go too, and the next scan is shown."""
        window = main_window(self.viewer)
        if window is None or (session in self.displays and SCAN in self.displays[session].layers):
            return
        self.close(session)
        if self.layer is None and (layers := self.scan_layers()):
            self.look_at(layers[-1])
            self._selected()
        if session.unsaved:
            ask_after_closing(window, session, lambda: self._reopen(session))

    def _reopen(self, session: Session) -> None:
        self.viewer.dims.ndisplay = 2
        self.add(session_layers(session))

    def _selected(self) -> None:
        layer = self.viewer.layers.selection.active
        if layer is None or self._is_busy or self._leaving or layer not in self.viewer.layers:
            return
        tag = tag_of(layer.metadata)
        if tag and (display := self.displays.get(tag.session)) and SCAN in display.layers:
            self._show_only(display)
        elif is_other_picture(layer) or (not tag and not self.current and can_be_scan(layer)):
            self._show_only(None, layer)

    def _toggled(self, layer: Any) -> None:
        """The user opened a layer's eye in the list."""
        tag = tag_of(layer.metadata)
        display = tag and self.displays.get(tag.session)
        if self._is_busy or not (tag and display and layer.visible and SCAN in display.layers):
            return
        if display is not self.current:
            self.viewer.layers.selection.active = display.layers[SCAN]
            self._show_only(display)
        elif display.scene and tag.role in VOXEL_ROLES and not display.move_into_scene(tag.role):
            layer.visible = False
            show_info("Only an even raster can be shown as a volume.")

    def _announce(self) -> None:
        if self.layer is not None:
            agree_on_units(self.viewer.layers, self.layer)
        self.framing.stretch(self.current)
        self.hud.follow(self.current)
        self.changed.emit()

    def _moved(self) -> None:
        self.hud.update()
        self.moved.emit()

    def _refit(self) -> None:
        if self.current:
            self.framing.fit(self.current)

    def _home(self) -> None:
        if self.current and not self._is_busy:
            self.framing.fit(self.current, turn=True)
            self.hud.update()

    def _resized(self) -> None:
        if self.framing.is_fitted:
            self._refit()
        elif self.canvas.stretch != 1:
            self.canvas.frame(self.framing.camera.center, self.framing.camera.zoom)

    def _scale_bar_shown(self) -> None:
        """napari's scale bar knows only the true scale, so asking for it asks for that."""
        bar = self.viewer.canvas.overlays.scale_bar
        if bar.visible and self.current:
            if self.current.stretch != 1 and not self.current.scene:
                self.current.choose(stretched=False)
            self.framing.stretch(self.current)

    def _ranged(self) -> None:
        """napari's slider jumps when layers change its range."""
        self._limit_slider()
        if self.current and not self._is_busy and not self._leaving:
            self.current.set_slider()

    def _limit_slider(self) -> None:
        """napari's slider spans hidden scans too. Let it step through the one in view."""
        display, dims = self.current, self.viewer.dims
        if not display or len(self.scan_layers()) < 2 or dims.ndim < 3 or dims.ndisplay == 3:
            return
        if SCAN in display.layers and display.layers[SCAN].ndim <= 3:
            (step, _, _, start), last = display.matrix[0], len(display.session.described.data) - 1
            wanted = (*sorted((start, start + last * step)), abs(step))
            if tuple(dims.range[-3]) != wanted:
                with self._arrange():
                    dims.set_range(dims.ndim - 3, wanted)

    def _before_dimensions(self) -> None:
        self._arranging = True
        for display in list(self.displays.values()):
            display.put_away()

    def _after_dimensions(self) -> None:
        try:
            if self.current:
                self._limit_slider()
                self.current.show(True)
                self.framing.fit(self.current, turn=True)
        finally:
            self._arranging = False
        self._announce()

    def _scrolled(self) -> None:
        if self.current and not self._arranging and not self._leaving:
            self.current.follow_slider()


def _ahead_of_drawing(event: Any, callback: Callable[..., None]) -> None:
    """Connect in second place, before napari slices or draws. "first" would follow all its own."""
    first, second, *_ = event.callbacks
    event.connect(callback, after=[first], before=[second])


_workspaces: dict[int, Any] = {}
