"""Keep a viewer's layers in step with one session."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Layer

from octlayers.analysis.modes import along_mode
from octlayers.core.scan import AXES
from octlayers.core.segmentation import Segmentation
from octlayers.plugin import layer_data
from octlayers.plugin.layer_data import LayerData
from octlayers.plugin.session import KEY, Session, Tag

SCAN, BOUNDARIES, SURFACES = "scan", "boundaries", "surfaces"
PROBABILITY, SPREAD = "probability", "spread (µm)"
_VOLUMES = (PROBABILITY, SPREAD, "95% interval", "tissue layers")
_PER_BSCAN = ("confidence", "samples", "shape mode", "device boundaries")
# By type of layer, the attributes that must be set again whenever its data are.
_LOOK_WITH_DATA = {"vectors": ("edge_color",), "surface": ("colormap", "contrast_limits")}
_CLOSE_UP = 3.5  # zooming in on a place makes the B-scan this many canvases wide


@dataclass(frozen=True)
class View:
    """What the user chose to see."""

    colouring: str = "boundary"
    surface: str | None = None
    interval: bool = False
    tissue: bool = False
    device: bool = False
    samples: int = 0
    mode: int = 1
    mode_size: float = 0.0


def tagged(data: LayerData, session: Session, role: str, geometry: dict[str, Any]) -> LayerData:
    """Name a layer, place it and mark it as the session's."""
    name = session.name if role == SCAN else f"{session.name} {role}"
    return (
        data[0],
        {**data[1], **geometry, "name": name, "metadata": {KEY: Tag(session, role)}},
        data[2],
    )


class Display:
    """A session's layers, by role. They are updated in place, and made again if deleted."""

    def __init__(self, viewer: Any, session: Session) -> None:
        self.viewer, self.session, self.view = viewer, session, View()
        self.layers: dict[str, Any] = {}
        self.drawing = False
        self.drawn: Segmentation | None = session.result  # what the layers show
        self.scan_data: Any = None  # the scan layer's array, to notice when it is replaced
        self._pixels = session.scan and session.scan.data
        self._spacing = session.scan and session.scan.spacing_um
        self._before_3d: dict[str, Any] = {}
        session.changed.connect(self.refresh)

    @property
    def bscan(self) -> int:
        """The B-scan in view."""
        image = self.layers[SCAN]
        if image.ndim < 3 or self.viewer.dims.ndim < 3:
            return 0
        place = image.world_to_data(self.viewer.dims.point)[0]
        return int(np.clip(np.rint(place), 0, image.data.shape[0] - 1))

    def geometry(self) -> dict[str, Any]:
        """The scan layer's place in the world, for a layer of three dimensions."""
        image = self.layers[SCAN]
        pad = 3 - image.ndim
        return {
            "scale": (*[1.0] * pad, *image.scale),
            "translate": (*[0.0] * pad, *image.translate),
            "units": (*image.units[:pad], *image.units),
            "axis_labels": (*AXES[:pad], *image.axis_labels),
        }

    def go_to(self, bscan: int, column: float | None = None, row: float | None = None) -> None:
        """Show a B-scan in 2-D. With a column, zoom in on that place."""
        viewer, place = self.viewer, self.geometry()
        viewer.dims.ndisplay = 2
        if viewer.dims.ndim > 2:
            viewer.dims.set_point(
                viewer.dims.ndim - 3, place["translate"][0] + bscan * place["scale"][0]
            )
        if column is not None:
            result = self.session.need_result()
            rows = result.boundaries[bscan, :, round(column)]
            if row is None:
                row = np.nanmean(rows) if np.isfinite(rows).any() else result.rows / 2
            camera = viewer.scene.camera
            camera.center = (
                0,
                *(np.array([row, column]) * place["scale"][1:] + place["translate"][1:]),
            )
            width = result.boundaries.shape[2] * place["scale"][2]
            camera.zoom = max(camera.zoom, _CLOSE_UP * viewer.canvas.size[1] / width)

    def choose(self, **changes: Any) -> None:
        """Change the view."""
        self.view = replace(self.view, **changes)
        if {"interval", "tissue"} & set(changes):
            self._draw_volumes()
        if {"colouring", "surface"} & set(changes):
            self._draw_surfaces()
        self.draw_bscan()

    def refresh(self) -> None:
        """Show the session's scan and result as they are now."""
        if SCAN not in self.layers:
            return
        self._draw_scan()
        result = self.session.result
        if result is None:
            for role in set(self.layers) - {SCAN}:
                self._put(role, None)
        elif self.drawn is None or result.boundaries is not self.drawn.boundaries:
            self._draw_volumes()
            self._draw_boundaries(self._changed_bscans(result))
            self._put(
                "corrections", layer_data.corrections(result) if len(result.corrections) else None
            )
            self._draw_surfaces()
        self.drawn = result
        self.draw_bscan()
        self.follow_scan()

    def follow_scan(self) -> None:
        """Put every layer in register with the scan."""
        if SCAN not in self.layers:
            return
        for role, layer in self.layers.items():
            if role == SCAN:
                continue
            for name, value in self.geometry().items():
                if tuple(getattr(layer, name)) != value:
                    setattr(layer, name, value)

    def draw_bscan(self) -> None:
        """Draw the layers that hold the B-scan in view alone."""
        if SCAN not in self.layers:
            return
        result, scan, view, bscan = self.session.result, self.session.scan, self.view, self.bscan
        wanted: dict[str, LayerData] = {}
        if scan and view.device and scan.device_boundaries:
            wanted["device boundaries"] = layer_data.device_boundaries(scan, bscan)
        if result and view.colouring == "confidence":
            wanted["confidence"] = layer_data.confidence(result, bscan)
        if result and view.samples:
            wanted["samples"] = layer_data.samples(result, bscan, view.samples)
        if result and view.mode_size:
            curves = along_mode(result, bscan, view.mode - 1, view.mode_size)
            wanted["shape mode"] = layer_data.segments(curves, bscan, np.ones(4), 0.5)
        for role in _PER_BSCAN:
            self._put(role, wanted.get(role) if self.viewer.dims.ndisplay == 2 else None)
        if (
            SPREAD in self.layers
            and self.viewer.dims.ndisplay == 2
            and view.colouring == "uncertainty"
        ):
            self.layers[SPREAD].visible = self.layers[SPREAD].colorbar.visible = True

    def leave_2d(self) -> None:
        """Put away what is slow in 3-D, before napari draws it: hundreds of paths take a minute."""
        if self.session.result is None or SCAN not in self.layers:
            return
        for role in (BOUNDARIES, *_VOLUMES):
            if role in self.layers:
                self._before_3d[role] = self.layers[role].visible
                self.layers[role].visible = False
        self._draw_boundaries(None)
        self._show_plane()
        self.draw_bscan()

    def changed_dimensions(self) -> None:
        """Show surfaces in 3-D, and bring the rest back in 2-D."""
        if self.session.result is None or SCAN not in self.layers:
            return
        if self.viewer.dims.ndisplay == 2:
            self._draw_boundaries(None)
            if SCAN in self._before_3d:
                image = self.layers[SCAN]
                image.depiction, image.blending = self._before_3d.pop(SCAN)
            for role, visible in self._before_3d.items():
                if role in self.layers:
                    self.layers[role].visible = visible
            self._before_3d = {}
            self.draw_bscan()
        self._draw_surfaces()
        if self.viewer.dims.ndisplay == 3:
            self.viewer.scene.camera.set_view_direction((-1, 0.6, -0.25), (0, -1, 0))  # from above
        self.viewer.fit_to_view()

    def redraw_bscan(self, bscan: int) -> None:
        """Discard the user's edits to one B-scan's paths."""
        self._draw_boundaries([bscan])

    def _show_plane(self) -> None:
        """A solid scan would hide the surfaces, so 3-D shows the current B-scan as a plane."""
        image = self.layers[SCAN]
        if image.ndim == 3 and not image.rgb:
            self._before_3d.setdefault(SCAN, (image.depiction, image.blending))
            image.plane.position, image.plane.normal = (self.bscan, 0, 0), (1, 0, 0)
            image.depiction, image.blending = "plane", "translucent"

    def _draw_scan(self) -> None:
        scan, image = self.session.scan, self.layers[SCAN]
        if scan is None:
            return
        turned = scan.data is not self._pixels and not _same_view(scan.data, self._pixels)
        if turned:
            image.data = np.stack([scan.data] * 3, axis=-1) if image.rgb else scan.data
            self.scan_data = image.data
        if turned or not np.array_equal(scan.spacing_um, self._spacing, equal_nan=True):  # type: ignore[arg-type]
            bscan = self.bscan
            for name, value in layer_data.geometry(scan.spacing_um, len(scan.data)).items():
                setattr(image, name, value[-image.ndim :])
            self.follow_scan()
            self.go_to(bscan)
            self.viewer.fit_to_view()
        self._pixels, self._spacing = scan.data, scan.spacing_um

    def _draw_volumes(self) -> None:
        if result := self.session.result:
            makers: tuple[Callable[[Segmentation], LayerData] | None, ...] = (
                layer_data.probability,
                layer_data.spread,
                layer_data.interval if self.view.interval else None,
                layer_data.tissue if self.view.tissue else None,
            )
            for role, make in zip(_VOLUMES, makers, strict=True):
                self._put(role, make(result) if make else None)

    def _changed_bscans(self, result: Segmentation) -> list[int] | None:
        if self.drawn is None or self.drawn.names != result.names or BOUNDARIES not in self.layers:
            return None
        old, new = (np.nan_to_num(one.boundaries) for one in (self.drawn, result))
        return (
            np.flatnonzero((old != new).any(axis=(1, 2))).tolist()
            if old.shape == new.shape
            else None
        )

    def _draw_boundaries(self, bscans: list[int] | None) -> None:
        """Replace the paths of some B-scans, or all. In 3-D only the current B-scan has any."""
        result, layer = self.session.need_result(), self.layers.get(BOUNDARIES)
        if layer is None and self.drawn is result:
            return  # the user deleted it
        shown: Iterable[int] = range(len(result.boundaries)) if bscans is None else bscans
        if self.viewer.dims.ndisplay == 3:
            bscans, shown = None, [self.bscan]
        paths, look, _ = data = layer_data.boundary_paths(result, shown)
        if layer is None:
            self._put(BOUNDARIES, data)
            return
        self.drawing = True
        try:
            layer.selected_data = set()
            with layer.events.set_data.blocker():
                if bscans is None:
                    layer.data = []
                else:
                    layer.remove(
                        [
                            i
                            for i, path in enumerate(layer.data)
                            if round(float(path[0, 0])) in bscans
                        ]
                    )
                kept = {
                    name: np.asarray(layer.features.get(name, []))[: layer.nshapes]
                    for name in look["features"]
                }
                if paths:
                    layer.add(
                        paths,
                        shape_type="path",
                        edge_color=look["edge_color"],
                        edge_width=look["edge_width"],
                    )
                layer.features = {
                    name: np.r_[kept[name].astype(new.dtype), new]
                    for name, new in look["features"].items()
                }
            layer.refresh()
        finally:
            self.drawing = False

    def _draw_surfaces(self) -> None:
        result, view = self.session.result, self.view
        if result and self.viewer.dims.ndisplay == 3:
            self._show_plane()
            only = view.surface if view.surface in result.names else None
            self._put(SURFACES, layer_data.surfaces(result, view.colouring, only))
            self.layers[SURFACES].colorbar.visible = view.colouring == "uncertainty"
        if SURFACES in self.layers:
            self.layers[SURFACES].visible = self.viewer.dims.ndisplay == 3

    def _put(self, role: str, data: LayerData | None) -> None:
        """Add, update or remove the layer of a role, leaving the selection as it is."""
        layer, layers = self.layers.get(role), self.viewer.layers
        if data is None:
            if layer is not None:
                layers.remove(layer)
        elif layer is not None:
            layer.data = data[0]
            for name in _LOOK_WITH_DATA.get(data[2], ()):
                setattr(layer, name, data[1][name])
        else:
            values, look, kind = tagged(data, self.session, role, self.geometry())
            if self.viewer.dims.ndisplay == 3 and role in (BOUNDARIES, *_VOLUMES):
                self._before_3d[role], look["visible"] = look.get("visible", True), False
            selected = set(layers.selection)
            layer = self.viewer.add_layer(Layer.create(values, look, kind))
            if role in ("corrections", *_PER_BSCAN):
                layer.editable = False
            layers.selection = selected


def _same_view(one: np.ndarray, other: Any) -> bool:
    return bool(one.__array_interface__ == other.__array_interface__)
