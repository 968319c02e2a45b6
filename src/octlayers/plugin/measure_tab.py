"""Thickness and volume on the ETDRS grid, or round a circle."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtWidgets import (
    QAbstractItemView,
    QHeaderView,
    QPushButton,
    QTableWidget,
    QTableWidgetItem,
)

import octlayers
from octlayers.analysis import fundus, plots
from octlayers.analysis.sectors import has_grid
from octlayers.analysis.thickness import Measurement
from octlayers.core.boundaries import TOTAL
from octlayers.core.errors import InputError
from octlayers.core.geometry import ASSUMED
from octlayers.io.tables import write_records
from octlayers.plugin import facts, forms, keeping
from octlayers.plugin.choice import Choice
from octlayers.plugin.fundus_view import FundusView
from octlayers.plugin.session import Session
from octlayers.plugin.tasks import text_label
from octlayers.plugin.workspace import Workspace

_HEADINGS = ("µm", "± 95%", "mm³", "covered")


class MeasureTab(forms.Tab):
    """Asks for what measuring needs. A click on the map navigates, unless Move fovea is down."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.layer = Choice([TOTAL])
        self.message, self.facts = text_label(), facts.Facts(workspace)
        self.plot = forms.Plot(self.viewer, 170)
        self.map = FundusView(workspace, self._clicked, follows_drags=False)
        self.table = QTableWidget(0, len(_HEADINGS))
        self.table.setHorizontalHeaderLabels(_HEADINGS)
        self.table.setStyleSheet("QHeaderView::section { padding: 0 3px } * { font-size: 11px }")
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.table.verticalHeader().setMinimumSectionSize(15)
        self.table.verticalHeader().setDefaultSectionSize(15)
        self.table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.move_button = forms.make_switch(QPushButton("Move fovea"))
        self.move_button.setToolTip("Then click on the map where the grid's centre should be")
        self.find_button = forms.button(
            "Find fovea", lambda: self._session().move_fovea(None), "Take your move back"
        )
        self.export_button = forms.button("Export CSV…", self.export)
        self._pictures = forms.row(self.plot, self.map, stretch=(6, 5))
        self._results = (
            forms.row(forms.form(("Layer", self.layer)), self.export_button, stretch=(1, 0)),
            self._pictures,
            self.table,
        )
        self._fovea_buttons = forms.row(self.move_button, self.find_button)
        self.column.addWidget(self.message)
        self.column.addWidget(self.facts)
        for widget, stretch in zip(self._results, (0, 100, 100), strict=True):
            self.column.addWidget(widget, stretch)
        self.column.addWidget(self._fovea_buttons)
        self.column.addStretch(1)
        self._measured: tuple[object, Measurement] | None = None
        self.layer.changed.connect(lambda _: self.refresh())

    def hideEvent(self, event: Any) -> None:
        super().hideEvent(event)
        self.move_button.setChecked(False)

    def refresh(self) -> None:
        session, measured = self.workspace.session, None
        missing = _missing(session) if session and session.result else {}
        self.move_button.setChecked(False)
        self.facts.show_only(set(missing.values()))
        self.facts.refresh()
        if not session or not session.result:
            message = "Segment a scan first."
        elif missing:
            message = f"To measure, enter {' and '.join(missing)}."
        else:
            try:
                measured = self._measure(session)
                told = session.notes()
                message = " ".join(note for note in measured.notes if note not in told)
            except InputError as error:
                message = str(error)
        self.message.setText(message)
        self.message.setVisible(bool(message))
        for widget in self._results:
            widget.setVisible(measured is not None)
        self._fovea_buttons.setVisible(measured is not None and measured.kind == "etdrs")
        self.table.setRowCount(0)
        if session and measured:
            self._draw(session, measured)

    def export(self) -> None:
        """Write every layer and sector as CSV."""
        session = self._session()
        measured = self._measure(session)
        if path := keeping.ask_save_path(self, f"{session.name}_thickness", {".csv": "Table"}):
            write_records(path, measured.rows())

    def _session(self) -> Session:
        return self.workspace.need_current().session

    def _measure(self, session: Session) -> Measurement:
        result = session.need_result()
        if self._measured is None or self._measured[0] is not result:
            self._measured = result, octlayers.measure(result)
        return self._measured[1]

    def _draw(self, session: Session, measured: Measurement) -> None:
        result = session.need_result()
        self.layer.show_value(self.layer.value, measured.layers[::-1])
        layer, scale = self.layer.value, None
        self.map.setVisible(measured.kind == "etdrs")
        self.find_button.setEnabled(result.fovea is not None)
        if measured.kind == "etdrs":
            chart = fundus.chart(result, f"{layer} thickness", ())
            scale = replace(chart.scale, label="thickness, µm")
            self.map.show_scan(replace(chart, scale=scale), fovea_um=measured.fovea_um)
        sides = fundus.side_labels(session.geometry, session.laterality)
        self.plot.redraw(lambda fig: plots.draw_measurement(fig, measured, layer, scale, sides))
        self._fill(measured, measured.layers.index(layer))

    def _clicked(self, bscan: float, column: float) -> None:
        if self.move_button.isChecked():
            self._session().move_fovea((bscan, column))
        else:
            self.workspace.go_to(round(bscan), column)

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
                text = format(value, layout) if np.isfinite(value) else ""
                self.table.setItem(row, column, QTableWidgetItem(text))


def _missing(session: Session) -> dict[str, str]:
    """What measuring needs and the scan does not state, each with the fields that take it."""
    geometry = session.geometry
    grid = has_grid(geometry)
    lacks = {
        ("the spacing between B-scans", facts.SPACING): grid and geometry.bscan_scale == ASSUMED,
        ("the axial spacing", facts.SPACING): math.isnan(session.spacing_um[1]),
        ("the lateral spacing", facts.SPACING): grid and geometry.ascan_scale == ASSUMED,
        ("which eye this is", facts.EYE): grid and session.laterality is None,
    }
    return dict(need for need, lacking in lacks.items() if lacking)
