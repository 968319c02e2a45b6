"""En-face maps, the B-scans ranked by expected error, and the A-scan under the cursor."""

from __future__ import annotations

from typing import Any

import numpy as np
from magicgui.widgets import ComboBox
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QListWidget, QListWidgetItem

from octlayers.analysis import quality
from octlayers.analysis.plots import boundary_colour
from octlayers.analysis.posterior import ascan_posteriors
from octlayers.model.intensity import for_display
from octlayers.plugin import forms
from octlayers.plugin.display import SCAN
from octlayers.plugin.maps import MapPlot
from octlayers.plugin.workspace import Workspace

_REDRAW_MS = 80  # the cursor reports far more often than a plot can be drawn


class InspectTab(forms.Tab):
    """A click on the map or the list moves the viewer there."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.choice = ComboBox(label="Map", choices=[quality.UNCERTAINTY])
        self._form = forms.form(self.choice)
        self.map = MapPlot(
            170, lambda bscan, column: self.workspace.need_current().go_to(round(bscan), column)
        )
        self.ranking = QListWidget()
        self.ranking.setFixedHeight(96)
        self.ascan = forms.Plot(120)
        self.column.addWidget(self._form.native)
        self.column.addWidget(self.map, 3)
        self.column.addWidget(self.ranking)
        self.column.addWidget(self.ascan, 2)
        self.choice.changed.connect(lambda _: self.refresh())
        self.ranking.currentItemChanged.connect(self._picked)
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._draw_ascan)
        self.listen(self.viewer.cursor.events.position, self._moved)
        self.listen(self.viewer.dims.events.point, self._moved)

    def refresh(self) -> None:
        display = self.workspace.current
        result = display and display.session.result
        self.ranking.blockSignals(True)
        self.ranking.clear()
        self.ranking.blockSignals(False)
        if not result:
            self.map.redraw(None)
            self.ascan.redraw(None)
            return
        forms.show_value(self.choice, self.choice.value, quality.map_names(result))
        self.map.show_map(result, self.choice.value)
        for bscan in quality.ranked_bscans(result):
            error, percentile = (
                result.expected_error_um[bscan],
                result.abnormality_percentile[bscan],
            )
            text = f"expected error {error:.1f} µm" if np.isfinite(error) else "no retina"
            if np.isfinite(percentile):
                text += f", abnormality {percentile:.0f}%"
            item = QListWidgetItem(f"B-scan {bscan}: {text}")
            item.setData(Qt.ItemDataRole.UserRole, int(bscan))
            self.ranking.addItem(item)
        self._moved()

    def _picked(self, item: QListWidgetItem | None) -> None:
        if item is not None:
            self.workspace.need_current().go_to(item.data(Qt.ItemDataRole.UserRole))

    def _moved(self) -> None:
        if self.isVisible() and not self._timer.isActive():
            self._timer.start(_REDRAW_MS)

    def _draw_ascan(self) -> None:
        display = self.workspace.current
        result = display and display.session.result
        if not display or not result or self.viewer.dims.ndisplay == 3:
            return
        image, bscan, scan = display.layers[SCAN], display.bscan, display.session.scan
        place = (self.viewer.cursor.position[-1] - image.translate[-1]) / image.scale[-1]
        column = int(np.clip(np.rint(place), 0, result.boundaries.shape[2] - 1))
        self.map.mark(bscan, column)

        def draw(figure: Any) -> None:
            axes = figure.subplots()
            if scan:
                values = for_display(scan.data[bscan])[:, column]
                axes.plot(
                    (values - values.min()) / (np.ptp(values) or 1), color="0.75", linewidth=0.8
                )
            for index, density in enumerate(ascan_posteriors(result, bscan, column).T):
                axes.fill_between(
                    range(result.rows),
                    density,
                    color=boundary_colour(index),
                    alpha=0.75,
                    linewidth=0,
                )
            rows = result.boundaries[bscan, :, column]
            if np.isfinite(rows).all():
                margin = 0.2 * np.ptp(rows) + 8
                axes.set_xlim(rows.min() - margin, rows.max() + margin)
            axes.set(
                ylim=(0, 1.02),
                xlabel=f"row in B-scan {bscan}, column {column}",
                ylabel="signal, posterior",
            )

        self.ascan.redraw(draw)
