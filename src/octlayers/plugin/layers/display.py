"""Keep a viewer's layers in step with one session."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Layer
from psygnal import Signal

from octlayers.core.scan import AXES
from octlayers.core.segmentation import Segmentation
from octlayers.figures.modes import along_mode
from octlayers.figures.scene import Scene
from octlayers.plugin.layers import fluid_layers, layer_data, paths
from octlayers.plugin.layers.layer_data import LayerData
from octlayers.plugin.layers.lazy import LazyVolume
from octlayers.plugin.layers.register import plain_matrix, voxel_matrix
from octlayers.plugin.notices import notifying
from octlayers.plugin.state import view as roles
from octlayers.plugin.state.session import Session
from octlayers.plugin.state.units import take_back_units
from octlayers.plugin.state.view import BOUNDARIES, FLAT_STYLES, SCAN, SOLID_STYLES, STRETCH, View

_FLUID = (roles.FLUID, roles.FLUID_UNCERTAINTY)
VOXEL_ROLES = (SCAN, roles.BANDS, roles.PROBABILITY, roles.UNCERTAINTY, roles.TISSUE, *_FLUID)
_PER_BSCAN = (roles.CONFIDENCE, roles.SAMPLES, roles.SHAPE_MODE, roles.DEVICE)
_SOLID = (roles.CURTAIN, roles.SURFACES)
_EXTRAS = (SCAN, roles.CORRECTIONS, roles.TISSUE, roles.SAMPLES, roles.SHAPE_MODE, roles.DEVICE)


class Display:
    """A session's layers, by role. They are updated in place, and made again if deleted.

    In 2-D they share the scan's voxels. In 3-D they follow the ``scene``, which is laid out as
    the fundus is, and the B-scan in view is ours to keep, since napari then has no slider.
    """

    changed = Signal()  # anything but the B-scan in view
    moved = Signal()  # the B-scan in view
    reshaped = Signal()  # so much that the camera should start afresh

    def __init__(self, viewer: Any, session: Session) -> None:
        self.viewer, self.session, self.view = viewer, session, View()
        self.layers: dict[str, Any] = {}
        self.bscan = len(session.described.data) // 2
        self.shown = True
        self.scene: Scene | None = None
        self.busy = False  # while set, events from the layers are our own doing
        self.scan_data: Any = None  # the scan layer's array, to notice when it is replaced
        self._drawn: Segmentation | None = session.result  # what the layers show
        self._paths: Segmentation | None = session.result  # None while the paths are put away
        self._pixels, self._spacing = session.described.data, session.spacing_um
        self._affines: dict[str, Any] = {}  # of the layers that were moved into the scene
        session.changed.connect(self.refresh)

    @property
    def stretch(self) -> float:
        """How much depth is exaggerated. Without a spacing, 2-D shows the pixels as they are."""
        known = np.isfinite(self.session.spacing_um[1:]).all()
        can_stretch = self.scene or (known and not self.is_rotated)
        return STRETCH if self.view.stretched and can_stretch else 1.0

    @property
    def matrix(self) -> np.ndarray:
        """(4, 4): where the user has the scan's voxels lie, even while 3-D has them elsewhere."""
        image = self.layers[SCAN]
        if SCAN not in self._affines:
            return voxel_matrix(image)
        back = self._affines[SCAN].affine_matrix @ np.linalg.inv(image.affine.affine_matrix)
        return np.asarray(back @ voxel_matrix(image))

    @property
    def is_rotated(self) -> bool:
        """Whether the scan's layer is rotated or sheared, so that depth does not run down."""
        return SCAN in self.layers and not np.allclose(self.matrix[[1, 2], [2, 1]], 0)

    @property
    def focus(self) -> list[int]:
        """The boundaries whose uncertainty is shown."""
        return self.view.in_focus(self.session.result.names) if self.session.result else []

    @property
    def styles(self) -> dict[str, roles.Style]:
        """The styles on offer now. Only a regular raster can be rendered as a volume."""
        styles, result = SOLID_STYLES if self.scene else FLAT_STYLES, self.session.result
        if self.scene and self.scene.voxels is None:
            styles = {name: one for name, one in styles.items() if roles.SURFACES in one.roles}
        has_fluid = result is not None and result.fluid is not None
        return {name: one for name, one in styles.items() if has_fluid or not one.needs_fluid}

    @property
    def style(self) -> str:
        """The one of ``styles`` that is shown."""
        chosen = self.view.solid if self.scene else self.view.flat
        return chosen if chosen in self.styles else next(iter(self.styles))

    @property
    def is_upright(self) -> bool:
        """Whether the canvas shows B-scans in 2-D, and no other section of the volume."""
        dims = self.viewer.dims
        upright = tuple(dims.displayed) == (dims.ndim - 2, dims.ndim - 1)
        return upright and self.shown and not self.viewer.canvas.grid.enabled

    @property
    def in_view(self) -> bool:
        """Whether the user sees B-scan ``bscan`` in 2-D, so that a click can mean a place on it."""
        image = self.layers.get(SCAN)
        return bool(image and image.visible and self.is_upright and self._slider() == self.bscan)

    def placing(self) -> dict[str, Any]:
        """The scan layer's place in the world, for a layer of three dimensions."""
        image = self.layers[SCAN]
        pad = 3 - image.ndim
        scale, translate = (*[1.0] * pad, *image.scale), (*[0.0] * pad, *image.translate)
        affine = self.matrix @ np.linalg.inv(plain_matrix(scale, translate))
        return {
            "scale": scale,
            "translate": translate,
            "affine": np.eye(4) if np.allclose(affine, np.eye(4)) else affine,
            "units": (*image.units[:pad], *image.units),
            "axis_labels": (*AXES[:pad], *image.axis_labels),
        }

    def to_world(self, rows: Any, columns: Any) -> np.ndarray:
        """(..., 2): where pixels of a B-scan lie in 2-D."""
        pixels, plane = np.stack(np.broadcast_arrays(rows, columns), axis=-1), self.matrix[1:3]
        return np.asarray(pixels @ plane[:, 1:3].T + plane @ (self.bscan, 0, 0, 1))

    def to_pixel(self, world: Any) -> np.ndarray:
        """The row and column at a place in 2-D."""
        plane = self.matrix[1:3]
        return np.linalg.solve(
            plane[:, 1:3], np.asarray(world)[-2:] - plane @ (self.bscan, 0, 0, 1)
        )

    def go_to(self, bscan: int) -> None:
        """Show a B-scan, in 2-D or in 3-D."""
        self.bscan = int(np.clip(bscan, 0, len(self._pixels) - 1))
        with self._drawing():
            self._draw_bscan()
        self.moved.emit()

    def set_slider(self) -> None:
        """Put napari's slider at the B-scan in view."""
        dims = self.viewer.dims
        if dims.ndisplay == 2 and dims.ndim > 2 and self.shown and SCAN in self.layers:
            dims.set_point(dims.ndim - 3, self.matrix[0] @ (self.bscan, 0, 0, 1))

    def follow_slider(self) -> None:
        """Take the B-scan that napari's slider is at."""
        if self.busy or SCAN not in self.layers or self.viewer.dims.ndisplay == 3:
            return
        self.bscan = int(np.clip(self._slider(), 0, len(self._pixels) - 1))
        with self._drawing(slide=False):
            self._draw_bscan()
        self.moved.emit()

    def choose(self, **changes: Any) -> None:
        """Change the view."""
        before, self.view = self.view, replace(self.view, **changes)
        changed = {name for name in changes if getattr(before, name) != changes[name]}
        with self._drawing():
            if "stretched" in changed:
                self._paths = None
            if changed & {"flat", "solid", "hidden", "picked", "stretched", "tissue"}:
                self._draw_all(again=False)
            else:
                self._draw_scene()
                self._draw_bscan()
            if changed & {"flat", "solid"}:
                self._set_visibility()
        if changed & {"stretched"} or (
            self.scene and changed & {"apart", "solid", "picked", "hidden"}
        ):
            self.reshaped.emit()
        self.changed.emit()

    def show(self, shown: bool) -> None:
        """Show or hide the whole scan, as suits the viewer's number of dimensions."""
        self.shown = shown
        if SCAN in self.layers:
            with self._drawing():
                self._draw_all(again=False)
                self._set_visibility()

    def put_away(self) -> None:
        """Before napari draws in other dimensions: hundreds of paths take a minute in 3-D."""
        if not (result := self.session.result):
            return
        with self._drawing(slide=False):
            for layer in self.layers.values():
                layer.visible = False
            self._leave_scene()
            if self.viewer.dims.ndisplay == 3 and BOUNDARIES in self.layers:
                nothing = layer_data.boundary_paths(result, [], self.view)
                paths.replace_paths(self.layers[BOUNDARIES], nothing, None)
                self._paths = None

    def refresh(self) -> None:
        """Show the session's scan and result as they are now."""
        result, drawn = self.session.result, self._drawn
        if SCAN not in self.layers:
            return
        with self._drawing():
            moved = self._draw_scan()
            if moved or result is not drawn:
                self._draw_all(again=True)
            fresh = (result is None) != (drawn is None)
            if fresh:
                self._set_visibility()
        if moved or fresh:
            self.reshaped.emit()
        self.changed.emit()

    def restore(self, bscans: list[int] | None = None) -> None:
        """Discard what the user did to the paths of some B-scans, or all, and to the points."""
        if SCAN in self.layers and self.session.result:
            with self._drawing():
                self._draw_paths(bscans, again=False)
                self._draw_points(again=False)

    def fluid_to_paint(self) -> Any:
        """The fluid's Labels layer, brought back and into view if need be."""
        if self.styles[self.style].needs_fluid:
            self.choose(flat=next(iter(FLAT_STYLES)))
        if roles.FLUID not in self.layers:
            with self._drawing():
                self._put(roles.FLUID, fluid_layers.labels(self.session.need_result()))
        self.layers[roles.FLUID].visible = True
        return self.layers[roles.FLUID]

    def restore_fluid(self) -> None:
        """Discard any paint that the result does not hold."""
        if roles.FLUID in self.layers and self.session.result:
            with self._drawing():
                self._put(roles.FLUID, fluid_layers.labels(self.session.result))

    def follow_scan(self) -> None:
        """Put every layer in register with the scan."""
        if SCAN not in self.layers:
            return
        place = self.placing()
        affine = place.pop("affine")
        for role, layer in self.layers.items():
            is_flat = role not in (SCAN, *_SOLID, *self._affines)
            if is_flat and not np.allclose(layer.affine.affine_matrix, affine):
                layer.affine = affine
            for name, value in place.items():
                follows = role != SCAN and (role not in _SOLID or name == "units")
                if follows and tuple(getattr(layer, name)) != value:
                    setattr(layer, name, value)

    @contextmanager
    def _drawing(self, slide: bool = True) -> Iterator[None]:
        """Changing layers changes the slider's range, and so may move it. It is put back."""
        was, self.busy = self.busy, True
        try:
            yield
            if slide:
                self.set_slider()
        finally:
            self.busy = was

    def _slider(self) -> int:
        image, dims = self.layers[SCAN], self.viewer.dims
        if image.ndim < 3 or dims.ndim < 3:
            return 0
        step, _, _, start = self.matrix[0]
        return round(float((dims.point[-3] - start) / (step or 1)))

    def _flat_roles(self) -> tuple[str, ...]:
        """The layers that show in 2-D. The fluid makes way only for its own uncertainty."""
        style = self.styles[self.style]
        return (*style.roles, *_EXTRAS, *(() if style.needs_fluid else (roles.FLUID,)))

    def _set_visibility(self) -> None:
        wanted = self.styles[self.style].roles if self.scene else self._flat_roles()
        for role, layer in self.layers.items():
            if layer.visible != (visible := self.shown and role in wanted):
                layer.visible = visible

    def _draw_scan(self) -> bool:
        """Follow a turn of the scan or a new spacing. Returns whether there was one."""
        pixels, spacing = self.session.described.data, self.session.spacing_um
        image = self.layers[SCAN]
        turned = pixels.__array_interface__ != self._pixels.__array_interface__
        if not turned and np.array_equal(spacing, self._spacing, equal_nan=True):
            return False
        self._leave_scene()
        if turned:
            image.data = np.stack([pixels] * 3, axis=-1) if image.rgb else pixels
            self.scan_data, self.bscan = image.data, min(self.bscan, len(pixels) - 1)
        take_back_units(image)
        for name, value in layer_data.placing(spacing, len(pixels)).items():
            setattr(image, name, value[-image.ndim :])
        self.follow_scan()
        self._pixels, self._spacing, self._paths = pixels, spacing, None
        return True

    def _draw_all(self, again: bool) -> None:
        """``again`` brings back the layers that the user deleted. Else only those in use are."""
        result = self._drawn = self.session.result
        if result is None:
            self._leave_scene()
            for role in set(self.layers) - {SCAN}:
                self._put(role, None)
            self._draw_bscan()
            return
        solid, view = self.viewer.dims.ndisplay == 3, self.view
        style = (SOLID_STYLES[view.solid] if solid else FLAT_STYLES[view.flat]).roles
        for role, data in (
            (roles.PROBABILITY, layer_data.probability(result, view, solid)),
            (roles.UNCERTAINTY, layer_data.uncertainty(result, view)),
            (roles.BANDS, layer_data.bands(result, view)),
        ):
            if again or role in self.layers or role in style:
                self._put(role, data)
        self._draw_fluid(style, again)
        self._put(roles.TISSUE, layer_data.tissue(result) if view.tissue else None)
        self._draw_paths(paths.changed_bscans(self._paths, result), again or BOUNDARIES in style)
        self._draw_points(again)
        self._draw_scene()
        self._draw_bscan()

    def _draw_fluid(self, style: tuple[str, ...], again: bool) -> None:
        result = self.session.need_result()
        if result.fluid is None:
            if self.layers.keys() & _FLUID:  # the style may have been theirs
                for role in _FLUID:
                    self._put(role, None)
                self._set_visibility()
            return
        if again or (roles.FLUID in style and roles.FLUID not in self.layers):
            self._put(roles.FLUID, fluid_layers.labels(result))
        if roles.FLUID_UNCERTAINTY in (*style, *self.layers):
            self._put(roles.FLUID_UNCERTAINTY, fluid_layers.uncertainty(result))

    def _draw_paths(self, bscans: list[int] | None, again: bool) -> None:
        result, layer = self.session.need_result(), self.layers.get(BOUNDARIES)
        if layer is None and not again:
            return
        flat = self.viewer.dims.ndisplay == 2 and self.shown
        if layer is not None and not flat:
            return
        every = range(len(result.boundaries) if flat else 0)
        wanted = every if bscans is None or layer is None else bscans
        data = layer_data.boundary_paths(result, wanted, self.view)
        if layer is None:
            self._put(BOUNDARIES, data)
        elif bscans == []:
            paths.recolour(layer, result.names, layer_data.line_colours(result.names, self.view))
        else:
            paths.replace_paths(layer, data, bscans)
        self._paths = result if flat else None

    def _draw_points(self, again: bool) -> None:
        result = self.session.need_result()
        if again or roles.CORRECTIONS in self.layers:
            points = layer_data.corrections(result) if len(result.corrections) else None
            self._put(roles.CORRECTIONS, points)

    def _draw_scene(self) -> None:
        result, view = self.session.result, self.view
        if not (result and self.shown and self.viewer.dims.ndisplay == 3):
            self.scene = None
            return
        stretch = STRETCH if view.stretched else 1.0
        self.scene = Scene(result, self.session.geometry, self.focus, stretch, view.apart)
        has_surfaces = roles.SURFACES in self.styles[self.style].roles
        if not has_surfaces:
            self.scene = replace(self.scene, apart=0.0)
        if has_surfaces:
            self._put(roles.SURFACES, layer_data.surfaces(self.scene, self.style))
        for role in VOXEL_ROLES:
            if role in self.layers and self.layers[role].visible:
                self.move_into_scene(role)
        for role in self.styles[self.style].roles:
            if role in VOXEL_ROLES:
                self.move_into_scene(role)

    def move_into_scene(self, role: str) -> bool:
        """Lay an Image layer where the scene has its voxels. Returns whether that can be done."""
        layer = self.layers[role]
        if self.scene is None or self.scene.voxels is None or layer.ndim != 3:
            return False
        own = np.linalg.inv(layer.affine.affine_matrix) @ voxel_matrix(layer)
        self._affines.setdefault(role, layer.affine)
        wanted = self.scene.voxels @ np.linalg.inv(own)
        if not np.allclose(layer.affine.affine_matrix, wanted):
            layer.affine = wanted
        return True

    def _leave_scene(self) -> None:
        self.scene = None
        for role in _SOLID:
            self._put(role, None)
        for role, affine in self._affines.items():
            if role in self.layers:
                self.layers[role].affine = affine
        self._affines = {}

    def _draw_bscan(self) -> None:
        """Draw the layers that hold the B-scan in view alone."""
        result, scan, view, bscan = self.session.result, self.session.scan, self.view, self.bscan
        if not self.shown:
            return
        wanted: dict[str, LayerData] = {}
        if self.scene and scan:
            self._put(roles.CURTAIN, layer_data.curtain(self.scene, scan.data[bscan], bscan))
        if self.viewer.dims.ndisplay == 2:
            if scan and view.device and scan.device_boundaries:
                curves = np.stack([rows[bscan] for rows in scan.device_boundaries.values()])
                wanted[roles.DEVICE] = layer_data.white_lines(curves, bscan)
            if result and view.flat == "confidence":
                wanted[roles.CONFIDENCE] = layer_data.confidence(result, bscan, view)
            if result and view.samples:
                wanted[roles.SAMPLES] = layer_data.samples(result, bscan, view)
            if result and view.mode_size:
                with notifying():
                    curves = along_mode(result, bscan, view.mode - 1, view.mode_size)
                    wanted[roles.SHAPE_MODE] = layer_data.white_lines(curves, bscan)
        for role in _PER_BSCAN:
            self._put(role, wanted.get(role))

    def _put(self, role: str, data: LayerData | None) -> None:
        """Add, update or remove the layer of a role, leaving the selection as it is."""
        layer, layers = self.layers.get(role), self.viewer.layers
        if data is None:
            if layer is not None:
                chosen = layer in layers.selection
                layers.remove(layer)
                if chosen and self.shown:
                    layers.selection.active = self.layers.get(SCAN)
        elif layer is not None:
            _update(layer, data)
        else:
            place = self.placing()
            if role in _SOLID:
                place = {name: place[name] for name in ("units", "axis_labels")}
            values, look, kind = layer_data.tagged(data, self.session, role, place)
            flat = self.viewer.dims.ndisplay == 2
            wanted = self._flat_roles() if flat else _SOLID
            look["visible"] = self.shown and role in wanted
            selected = set(layers.selection)
            layer = Layer.create(values, look, kind)
            # In 3-D the B-scan lies beneath all else, so that it hides nothing.
            beneath = layers.index(self.layers[SCAN]) + 1
            layers.insert(beneath if role == roles.CURTAIN else len(layers), layer)
            if role in (*_PER_BSCAN, roles.TISSUE):
                layer.editable = False
            layers.selection = selected


def _update(layer: Any, data: LayerData) -> None:
    """Set a layer's data, and with them the attributes that are given for each element."""
    values, look, kind = data
    if kind == "surface":  # these are drawn only once they fit together again
        with layer._block_refresh():
            layer.data = values
            for name in look.keys() & {"vertex_colors", "texture", "blending"}:
                setattr(layer, name, look[name])
        layer.refresh()
        return
    is_alike = kind in ("image", "labels") and type(layer.data) is type(values)
    if is_alike and layer.data.shape == values.shape and layer.data.dtype == values.dtype:
        # New data would make napari work out the whole viewer's extent again, for each layer.
        if isinstance(layer.data, LazyVolume):
            layer.data.take_over(values)
        else:
            np.copyto(layer.data, values)
        layer.refresh()
        return
    if kind == "points":
        layer.selected_data = set()
    layer.data = values
    if kind == "vectors":
        layer.edge_color, layer.edge_width = look["edge_color"], look["edge_width"]
