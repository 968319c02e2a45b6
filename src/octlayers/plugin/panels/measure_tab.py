"""Thickness and volume on the ETDRS grid, or round a circle."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any
from weakref import ref

from napari.utils.notifications import show_info
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import (
    QAbstractItemView,
    QDialog,
    QHeaderView,
    QLineEdit,
    QPushButton,
    QSizePolicy,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
)

import octlayers
from octlayers.analysis.thickness import Measurement
from octlayers.core.boundaries import TOTAL
from octlayers.core.errors import InputError
from octlayers.core.segmentation import Segmentation
from octlayers.figures import circle_plots, fundus, wording
from octlayers.figures.measurement_plots import draw_measurement, figure_inches
from octlayers.io.tables import write_records
from octlayers.plugin.notices import inert
from octlayers.plugin.state import keeping
from octlayers.plugin.state.session import Session
from octlayers.plugin.widgets import facts, forms
from octlayers.plugin.widgets.choice import Choice
from octlayers.plugin.widgets.fundus_view import FundusView
from octlayers.plugin.widgets.keys import passing_letters
from octlayers.plugin.widgets.tasks import TaskBar, text_label
from octlayers.plugin.workspace import Workspace

_ENLARGED_DPI = 140
_PLOT_HEIGHT, _CIRCLE_HEIGHT, _FINDINGS_HEIGHT = 160, 250, 32


class MeasureTab(forms.Tab):
    """Asks for what measuring needs. A click on the map navigates, unless Move fovea is down."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.layer = Choice([TOTAL], tip="The layer")
        self.message, self.facts = text_label(), facts.Facts(workspace)
        self.plot = forms.Plot(self.viewer, _PLOT_HEIGHT)
        self.map = FundusView(workspace, self._clicked, follows_drags=False)
        self.table = passing_letters(QTableWidget())
        self.table.setStyleSheet("QHeaderView::section { padding: 0 2px } * { font-size: 11px }")
        self.table.horizontalHeader().setMinimumSectionSize(24)
        self.table.setWordWrap(False)
        self.table.verticalHeader().setMinimumSectionSize(15)
        self.table.verticalHeader().setDefaultSectionSize(15)
        self.table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.move_button = forms.make_switch(QPushButton("Move fovea"))
        self.move_button.setToolTip("Then click on the map where the grid's centre should be")
        self.find_button = forms.button(
            "Find fovea", lambda: self._session().move_fovea(None), "Take your move back"
        )
        self.export_button = forms.button("Export CSV…", self.export)
        self.enlarge_button = forms.button("Enlarge", self.enlarge, "In a window of its own")
        self.page_button = forms.button("Save page…", self.save_page, "One printable page, as PDF")
        self.title = QLineEdit()
        self.title.setPlaceholderText("Page title, such as a study code")
        self.title.setToolTip("Nothing else names the eye, as a file's name may be the patient's")
        self.findings, self.task = forms.text_box(), TaskBar()
        self.findings.setMinimumHeight(_FINDINGS_HEIGHT)
        self.findings.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Ignored)
        self.message.setStyleSheet("font-size: 11px")
        self._pictures = forms.row(self.plot, self.map, stretch=(6, 5))
        self._results = (
            forms.row(self.layer, self.enlarge_button, self.export_button, stretch=(1, 0, 0)),
            self._pictures,
            self.table,
        )
        self._fovea_buttons = forms.row(self.move_button, self.find_button)
        self._page_row = forms.row(self.title, self.page_button, stretch=(1, 0))
        self.column.addWidget(self.message)
        self.column.addWidget(self.facts)
        for widget, stretch in zip(self._results, (0, 100, 0), strict=True):
            self.column.addWidget(widget, stretch)
        self.column.addWidget(self.findings, 30)
        for widget in (self._fovea_buttons, self._page_row, self.task):
            self.column.addWidget(widget)
        self.column.addStretch(1)
        self._measured: tuple[object, Measurement] | None = None
        self._titled: Callable[[], Session | None] = lambda: None
        self._chosen: dict[bool, str] = {}  # the user's layer for circles, and for other scans
        self.layer.changed.connect(self._choose)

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
        self._page_row.setVisible(bool(session and session.result))
        findings = _findings(session.need_result(), measured) if session and measured else ""
        self.findings.setPlainText(findings)
        self.findings.setVisible(bool(findings))
        self.table.setRowCount(0)
        if session is not self._titled():  # one eye's title must not get onto another's page
            self._titled = ref(session) if session else lambda: None
            self.title.clear()
        if session and measured:
            self._draw(session, measured)

    def enlarge(self) -> QDialog:
        """Show the layer's figure as it is now in a large window, which stays for comparing."""
        session, layer = self._session(), self.layer.value
        result, measured = session.need_result(), self._measure(session)
        window, plot = QDialog(self), forms.Plot(self.viewer, 300)
        window.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        window.setWindowTitle(f"{session.name}: {layer}")
        QVBoxLayout(window).addWidget(plot)
        width, height = figure_inches(measured)
        plot.figure.set_dpi(_ENLARGED_DPI * plot.devicePixelRatioF())
        window.resize(round(width * _ENLARGED_DPI), round(height * _ENLARGED_DPI))
        plot.redraw(lambda figure: draw_measurement(figure, result, measured, layer))
        window.show()
        return window

    def export(self) -> None:
        """Write every layer and sector as CSV."""
        session = self._session()
        measured = self._measure(session)
        name = f"{session.name}_thickness"
        if path := keeping.ask_save_path(self, session.folder, name, {".csv": "Table"}):
            write_records(path, measured.rows(), stamped=True)

    def save_page(self) -> None:
        """Write the printable page in the background, with the layer that is in view."""
        session = self._session()
        result, scan, title = session.need_result(), session.scan, self.title.text().strip()
        layer = self.layer.value if self.table.rowCount() else None
        notes = [*session.warnings, *session.conflicts()]
        kinds = {".pdf": "Printable page"}
        if path := keeping.ask_save_path(self, session.folder, session.name, kinds):
            self.task.run(
                lambda _: octlayers.export(
                    result, path, scan, layer=layer, title=title, notes=notes
                ),
                lambda _: show_info(inert(f"Wrote {path}")),
            )

    def _choose(self, layer: str) -> None:
        if self._measured:
            self._chosen[self._measured[1].kind == "circle"] = layer
        self.refresh()

    def _session(self) -> Session:
        return self.workspace.need_current().session

    def _measure(self, session: Session) -> Measurement:
        result = session.need_result()
        if self._measured is None or self._measured[0] is not result:
            self._measured = result, octlayers.measure(result)
        return self._measured[1]

    def _draw(self, session: Session, measured: Measurement) -> None:
        result = session.need_result()
        chosen, scale = self._chosen.get(measured.kind == "circle"), None
        layer = wording.chosen_layer(measured, chosen if chosen in measured.layers else None)
        self.layer.show_value(layer, measured.layers[::-1])
        self.map.setVisible(measured.kind == "etdrs")
        self.plot.setMinimumHeight(_CIRCLE_HEIGHT if measured.kind == "circle" else _PLOT_HEIGHT)
        self.find_button.setEnabled(result.fovea is not None)
        if measured.kind == "etdrs":
            chart = fundus.chart(result, f"{layer} thickness", ())
            scale = replace(chart.scale, label="thickness, µm")
            self.map.show_scan(replace(chart, scale=scale), fovea_um=measured.fovea_um)
        sides = fundus.side_labels(session.geometry, session.laterality)
        self.plot.redraw(lambda fig: draw_measurement(fig, result, measured, layer, scale, sides))
        self._fill(measured, layer)

    def _clicked(self, bscan: float, column: float) -> None:
        if self.move_button.isChecked():
            self._session().move_fovea((bscan, column))
        else:
            self.workspace.go_to(round(bscan), column)

    def _fill(self, measured: Measurement, layer: str) -> None:
        columns = wording.sector_columns(measured, layer)
        self.table.setRowCount(len(measured.sectors))
        self.table.setColumnCount(len(columns))
        is_circle = measured.kind == "circle"  # its sectors are named as in the diagram
        names = map(wording.short_sector, measured.sectors) if is_circle else measured.sectors
        self.table.setVerticalHeaderLabels(list(names))
        self.table.setHorizontalHeaderLabels(list(columns))
        for column, (heading, cells) in enumerate(columns.items()):
            for row, text in enumerate(cells):
                item = QTableWidgetItem(text)
                if heading == wording.GRADE and text:
                    item.setBackground(QColor(circle_plots.LOOKS[text].fill))
                    item.setForeground(QColor(circle_plots.LOOKS[text].ink))
                self.table.setItem(row, column, item)
        self.table.setToolTip(wording.READING_PERCENTILES if wording.GRADE in columns else "")
        header, modes = self.table.horizontalHeader(), QHeaderView.ResizeMode
        header.setSectionResizeMode(modes.Stretch)
        if wording.GRADE in columns:
            header.setSectionResizeMode(len(columns) - 1, modes.ResizeToContents)
        rows = self.table.verticalHeader().length()
        self.table.setFixedHeight(header.sizeHint().height() + rows + 2 * self.table.frameWidth())


def _findings(result: Segmentation, measured: Measurement) -> str:
    """A circle's percentile is about the very thickness that this tab shows."""
    overall = wording.abnormality(result) if measured.norm else ""
    return " ".join(filter(None, (overall, *wording.findings(measured))))


def _missing(session: Session) -> dict[str, str]:
    """What measuring needs and the scan does not state, each with the fields that take it."""
    needs = wording.lacking(session.geometry, session.spacing_um, session.laterality)
    return {need: facts.EYE if need == wording.WHICH_EYE else facts.SPACING for need in needs}
