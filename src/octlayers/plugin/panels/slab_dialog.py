"""Add an en-face slab or a flattened volume as a plain Image layer."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from qtpy.QtWidgets import QDialog, QSpinBox, QVBoxLayout, QWidget

from octlayers.analysis import slabs
from octlayers.analysis.sectors import has_grid
from octlayers.core.boundaries import BM
from octlayers.core.errors import InputError
from octlayers.core.geometry import ASSUMED
from octlayers.core.scan import Scan
from octlayers.plugin.layers import layer_data
from octlayers.plugin.layers.display import Display
from octlayers.plugin.state.foreign import pixels_of, shape_of
from octlayers.plugin.state.session import KEY, Copy
from octlayers.plugin.state.view import SCAN
from octlayers.plugin.widgets import forms
from octlayers.plugin.widgets.choice import Choice
from octlayers.plugin.widgets.tasks import text_label
from octlayers.plugin.workspace import Workspace

_FURTHEST_UM = 2000
_HOW = (
    "Offsets count downwards. The slab is upright, as on a fundus picture. "
    "To go back to the B-scans, choose the scan at the top of the panel."
)


class SlabDialog(QDialog):
    """Stays with the scan for which it was opened, while the user looks at what it added."""

    def __init__(self, workspace: Workspace, display: Display, parent: QWidget) -> None:
        super().__init__(parent)
        self.workspace, self.display = workspace, display
        names = display.session.need_result().names
        self.setWindowTitle("Slab or flattened scan")
        self.source = Choice([], tip="The scan, or any Image layer of its shape")
        self.top, self.bottom, self.level = (Choice(names) for _ in range(3))
        self.bottom.value = names[-1]
        self.level.value = BM if BM in names else names[-1]
        self.offsets = QSpinBox(), QSpinBox()
        for field in self.offsets:
            field.setRange(-_FURTHEST_UM, _FURTHEST_UM)
            field.setSingleStep(5)
            field.setSuffix(" µm")
        self.statistic = Choice([("mean", "mean"), ("maximum", "max")])
        self.slab_button = forms.button("Add slab", self.add_slab)
        self.flat_button = forms.button("Add flattened", self.add_flattened)
        fields = forms.form(
            ("Volume", self.source),
            ("From", forms.row(self.top, self.offsets[0], stretch=(1, 1))),
            ("To", forms.row(self.bottom, self.offsets[1], stretch=(1, 1))),
            ("Take the", forms.row(self.statistic, self.slab_button, stretch=(1, 1))),
            ("Flatten on", forms.row(self.level, self.flat_button, stretch=(1, 1))),
        )
        column = QVBoxLayout(self)
        column.addWidget(fields)
        column.addWidget(text_label(_HOW))
        self.setMinimumWidth(forms.PANEL_WIDTH)
        forms.listen(self, workspace.changed, self.refresh)
        self.refresh()

    def refresh(self) -> None:
        """Offer the layers that there are now, and close with the scan."""
        result, own = self.display.session.result, self.display.layers.get(SCAN)
        if result is None or own is None:
            self.close()
            return
        layers = [
            layer
            for layer in dict.fromkeys((own, *self.workspace.scan_layers()))
            if shape_of(layer) == result.scan_shape and "flattened_on" not in layer.metadata
        ]
        self.source.show_value(self.source.value, [(layer.name, layer) for layer in layers])
        self.slab_button.setEnabled(has_grid(result.fitted_geometry))
        for field in self.offsets:
            field.setEnabled(result.has_scale)

    def add_slab(self) -> None:
        """Add the slab as a picture of the fundus."""
        result, statistic = self.display.session.need_result(), self.statistic.value
        edges = self.top.value, self.bottom.value
        offsets = [field.value() * result.has_scale for field in self.offsets]
        values = slabs.slab(result, self._volume(), *edges, offsets, statistic)
        if not np.isfinite(values).any():
            raise InputError("There are no boundaries to take a slab between.")
        picture, known = slabs.upright(result, values), result.fitted_geometry.scale != ASSUMED
        low, high = map(float, np.nanquantile(values, (0.005, 0.995)))
        top, bottom = (
            f"{name} {offset:+d} µm" if offset else name
            for name, offset in zip(edges, offsets, strict=True)
        )
        self._add(
            picture.values.astype(np.float32),
            f"{statistic}, {top} to {bottom}",
            metadata={KEY: Copy(SCAN, (math.nan,) * 3)},
            contrast_limits=(low, high if high > low else low + 1),
            scale=(picture.pixel_um if known else 1,) * 2,
            units=("µm" if known else "pixel",) * 2,
        )

    def add_flattened(self) -> None:
        """Add the volume with its A-scans moved so that the boundary is level."""
        result, name = self.display.session.need_result(), self.level.value
        flat = Scan(slabs.flatten(result, self._volume(), name), result.spacing_um)
        data, look, _ = layer_data.scan_image(flat)
        marks = {KEY: Copy(SCAN, result.spacing_um), "flattened_on": name}
        self._add(data, f"flat on {name}", metadata=marks, **look)

    def _volume(self) -> Any:
        if self.source.value is self.display.layers[SCAN]:
            return self.display.session.need_scan()
        return pixels_of(self.source.value)

    def _add(self, data: np.ndarray, title: str, **look: Any) -> None:
        viewer = self.workspace.viewer
        viewer.dims.ndisplay = 2
        viewer.add_image(data, name=f"{self.source.value.name} {title}", **look | {"rgb": False})
