"""The B-scans ranked by expected error, the A-scan under the cursor, and rarer overlays."""

from __future__ import annotations

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, FloatSlider, SpinBox
from qtpy.QtCore import QTimer

from octlayers.analysis import quality
from octlayers.core.segmentation import Segmentation
from octlayers.figures import fundus, plots, wording
from octlayers.plugin.notices import notifying
from octlayers.plugin.widgets import forms
from octlayers.plugin.workspace import Workspace

_REDRAW_MS = 80  # the cursor reports far more often than a plot can be drawn


class DetailsTab(forms.Tab):
    """Each of ``controls`` sets the field of the same name in the display's ``View``."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        controls = (
            CheckBox(name="tissue", text="Fill the layers"),
            CheckBox(name="device", text="The scanner's own boundaries"),
            SpinBox(
                name="samples",
                label="Plausible curves",
                max=30,
                tooltip="How many samples of the posterior to draw",
            ),
            SpinBox(
                name="mode",
                label="Shape variation",
                value=1,
                min=1,
                max=20,
                tooltip="A mode of the shape prior: one way in which eyes differ",
            ),
            FloatSlider(
                name="mode_size",
                label="Bend along it",
                value=0,
                min=-3,
                max=3,
                step=0.1,
                tooltip="In standard deviations among the training eyes",
            ),
        )
        self.controls = {control.name: control for control in controls}
        labels = ["" if isinstance(one, CheckBox) else one.label for one in controls]
        form = forms.form(*zip(labels, (one.native for one in controls), strict=True))
        self.localizer = CheckBox(text="The fundus picture, whose alignment is unknown")
        self.ranking, self.plot = forms.listing(56, 96), forms.Plot(self.viewer, 110)
        self.ranking.setToolTip("The B-scans, worst first. Click one to see it.")
        self.column.addWidget(self.ranking)
        self.column.addWidget(self.plot, 1)
        self.column.addWidget(form)
        self.column.addWidget(self.localizer.native)
        self._ranked: list[int] = []
        for control in self.controls.values():
            control.changed.connect(lambda value, name=control.name: self._choose(name, value))
        self.localizer.changed.connect(lambda _: self._moved())
        self.ranking.currentRowChanged.connect(self._visit)
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._draw_plot)
        forms.listen(self, self.viewer.cursor.events.position, self._moved)
        forms.listen(self, workspace.moved, self._moved)

    def refresh(self) -> None:
        display = self.workspace.current
        self.widget().setEnabled(display is not None)
        scan, result = (display.session.scan, display.session.result) if display else (None, None)
        self._ranked = quality.ranked_bscans(result).tolist() if result else []
        self.ranking.blockSignals(True)
        self.ranking.clear()
        self.ranking.addItems([_title(result, bscan) for bscan in self._ranked] if result else [])
        self.ranking.blockSignals(False)
        for control in self.controls.values():
            control.enabled = result is not None
            if display:
                with control.changed.blocked():
                    control.value = getattr(display.view, control.name)
        self.controls["device"].enabled = bool(scan and scan.device_boundaries)
        unplaced = display is not None and display.session.geometry.localizer is None
        self.localizer.visible = bool(unplaced and scan and scan.localizer is not None)
        self._moved()

    @notifying()
    def _choose(self, name: str, value: Any) -> None:
        self.workspace.need_current().choose(**{name: value})

    def _visit(self, index: int) -> None:
        if index >= 0:
            self.workspace.go_to(self._ranked[index])

    def _moved(self) -> None:
        if self.isVisible() and not self._timer.isActive():
            self._timer.start(_REDRAW_MS)

    def _draw_plot(self) -> None:
        display = self.workspace.current
        scan, result = (display.session.scan, display.session.result) if display else (None, None)
        if self.localizer.visible and self.localizer.value and scan and scan.localizer is not None:
            picture = fundus.grey(scan.localizer)
            self.plot.redraw(lambda figure: plots.draw_picture(figure, picture))
        elif display and result and display.in_view:
            place = display.to_pixel(self.viewer.cursor.position)[1]
            column = int(np.clip(np.rint(place), 0, result.scan_shape[2] - 1))
            self.plot.redraw(lambda fig: plots.draw_ascan(fig, scan, result, display.bscan, column))
        else:
            self.plot.redraw(None)


def _title(result: Segmentation, bscan: int) -> str:
    error = result.expected_error_um[bscan]
    if not result.has_retina[bscan].any():
        return f"B-scan {bscan}: no retina"
    title = f"B-scan {bscan}: expected error {wording.error_size(result, error)}"
    return ", ".join(filter(None, (title, wording.bscan_abnormality(result, bscan))))
