"""Thickness and volume on the ETDRS grid, or round a circle."""

from __future__ import annotations

import numpy as np
from magicgui.widgets import ComboBox
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

import octlayers
from octlayers.analysis import plots
from octlayers.analysis.thickness import Measurement
from octlayers.core.boundaries import TOTAL
from octlayers.core.errors import InputError
from octlayers.io.tables import write_records
from octlayers.plugin import forms
from octlayers.plugin.maps import MapPlot
from octlayers.plugin.tasks import notifying, text_label
from octlayers.plugin.workspace import Workspace

_HEADINGS = ("µm", "± 95%", "mm³", "covered")


class MeasureTab(forms.Tab):
    """A click on the thickness map moves the grid's centre."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.layer = ComboBox(label="Layer", choices=[TOTAL])
        self.first = ComboBox(
            label="First B-scan",
            choices=[("unknown", None), ("inferior", "inferior"), ("superior", "superior")],
        )
        self._form = forms.form(self.layer, self.first)
        self.plot = forms.Plot(180)
        self.map = MapPlot(120, lambda *fovea: workspace.need_current().session.amend(fovea=fovea))
        self.map.setToolTip("Click to move the fovea")
        self.map.setMinimumWidth(130)
        self.table = QTableWidget(0, len(_HEADINGS))
        self.table.setHorizontalHeaderLabels(_HEADINGS)
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.table.verticalHeader().setMinimumSectionSize(17)
        self.table.verticalHeader().setDefaultSectionSize(17)
        self.table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.message = text_label()
        self.fovea_button = forms.button(
            "Find the fovea again", lambda: workspace.need_current().session.amend(fovea=None)
        )
        self.export_button = forms.button("Export CSV…", self.export)
        pictures = forms.row(self.plot, self.map)
        pictures.layout().setStretch(0, 3)
        pictures.layout().setStretch(1, 2)
        for widget, stretch in (
            (self._form.native, 0),
            (pictures, 1),
            (self.table, 1),
            (self.message, 0),
            (forms.row(self.fovea_button, self.export_button), 0),
        ):
            self.column.addWidget(widget, stretch)
        self.layer.changed.connect(lambda _: self.refresh())
        self.first.changed.connect(self._set_first)

    def refresh(self) -> None:
        self.table.setRowCount(0)
        try:
            result = self.workspace.need_current().session.need_result()
            measured = octlayers.measure(result)
        except InputError as error:
            self.message.setText(str(error))
            self.plot.redraw(None)
            self.map.redraw(None)
            return
        forms.show_value(self.layer, self.layer.value, measured.layers[::-1])
        forms.show_value(self.first, result.first_bscan)
        layer, grid = self.layer.value, measured.kind == "etdrs"
        self.plot.redraw(lambda figure: plots.draw_measurement(figure, measured, layer))
        self.map.setVisible(grid)
        self.fovea_button.setVisible(grid)
        self.first.visible = grid
        if grid:
            self.map.show_map(result, f"{layer} thickness", measured.fovea)
        self._fill(measured, measured.layers.index(layer))
        self.message.setText(" ".join(measured.notes))

    def export(self) -> None:
        """Write every layer and sector as CSV."""
        session = self.workspace.need_current().session
        measured = octlayers.measure(session.need_result())
        if path := forms.ask_save_path(self, f"{session.name}_thickness", {".csv": "Table"}):
            write_records(path, measured.rows())

    @notifying()
    def _set_first(self, side: str | None) -> None:
        self.workspace.need_current().session.amend(first_bscan=side)

    def _fill(self, measured: Measurement, index: int) -> None:
        self.table.setRowCount(len(measured.sectors))
        self.table.setVerticalHeaderLabels(measured.sectors)
        columns = (
            measured.thickness_um[index],
            measured.interval_um[index],
            measured.volume_mm3[index],
            measured.coverage,
        )
        for column, (values, layout) in enumerate(
            zip(columns, (".1f", ".1f", ".3f", ".0%"), strict=True)
        ):
            for row, value in enumerate(values):
                self.table.setItem(
                    row,
                    column,
                    QTableWidgetItem(format(value, layout) if np.isfinite(value) else ""),
                )
