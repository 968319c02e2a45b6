"""Move through the scan by its fundus and its doubtful places, and choose how it is drawn."""

from __future__ import annotations

from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QLabel, QPushButton, QSlider

from octlayers.analysis import doubt, quality
from octlayers.analysis.sectors import has_grid
from octlayers.figures import fundus, plots
from octlayers.plugin.layers.display import Display
from octlayers.plugin.panels.slab_dialog import SlabDialog
from octlayers.plugin.state.view import FLAT_STYLES, STRETCH, SURFACES
from octlayers.plugin.widgets import forms
from octlayers.plugin.widgets.choice import Choice
from octlayers.plugin.widgets.fundus_view import FundusView
from octlayers.plugin.workspace import Workspace

_LISTED, _MARKED = 30, 1
_STEPS_APART = 20
_TITLES = {quality.ABNORMALITY: "unusual thickness"}


class ExploreTab(forms.Tab):
    """A raster or a radial scan gets maps. Other scans get profiles of the B-scan in view."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.style_choice = Choice(list(FLAT_STYLES))
        self.map_choice = Choice([quality.UNCERTAINTY])
        self._map_label = QLabel("Map")
        self.solid_button = forms.make_switch(QPushButton("3-D"), "min-width: 40px;")
        self.slab_button = forms.button(
            "Slab…",
            self.open_slabs,
            "An en-face slab between two boundaries, or the scan laid flat",
        )
        self.true_scale = QCheckBox("True scale")
        self.true_scale.setToolTip(f"Otherwise depth is stretched {STRETCH:g}:1")
        self.bscan_slider, self.apart_slider = (QSlider(Qt.Orientation.Horizontal) for _ in "ab")
        self.apart_slider.setRange(0, _STEPS_APART)
        self.apart_slider.setTracking(False)
        self._sliders = forms.row(
            QLabel("B-scan"), self.bscan_slider, QLabel("Pull apart"), self.apart_slider
        )
        self.fundus = FundusView(workspace, self._go, follows_drags=True)
        self.profile = forms.Plot(self.viewer, 110)
        self.places = forms.listing(56, 76)
        self.places.setToolTip(
            "The doubts that could change the measurements most. Click one to see it."
        )
        shown = QLabel("Show"), self.style_choice, self.solid_button, self.slab_button
        for widget, stretch in (
            (forms.row(*shown, stretch=(0, 1, 0, 0)), 0),
            (self._sliders, 0),
            (forms.row(self._map_label, self.map_choice, self.true_scale, stretch=(0, 1, 0)), 0),
            (self.fundus, 5),
            (self.profile, 4),
            (self.places, 0),
        ):
            self.column.addWidget(widget, stretch)
        self.column.addStretch()
        self.spots: list[doubt.Spot] = []
        self._chart: fundus.Chart | None = None
        self._drawn: tuple[Any, ...] = ()

        self.style_choice.changed.connect(self._set_style)
        self.map_choice.changed.connect(lambda _: self.refresh())
        self.solid_button.clicked.connect(self._set_dimensions)
        self.true_scale.clicked.connect(lambda true: self._choose(stretched=not true))
        self.apart_slider.valueChanged.connect(lambda step: self._choose(apart=step / _STEPS_APART))
        self.bscan_slider.valueChanged.connect(lambda bscan: workspace.go_to(bscan))
        self.places.currentRowChanged.connect(self._visit)
        self.places.clicked.connect(lambda index: self._visit(index.row()))
        self.profile.mpl_connect("button_press_event", self._profile_clicked)
        forms.listen(self, workspace.moved, self._moved)

    def refresh(self) -> None:
        display = self.workspace.current
        self.widget().setEnabled(display is not None)
        self.solid_button.setChecked(self.viewer.dims.ndisplay == 3)
        self._sliders.setVisible(bool(display and display.scene))
        if display is None:
            for widget in (self.fundus, self.profile, self.places):
                widget.hide()
            self._drawn = ()
            return
        session, view = display.session, display.view
        styles = [(style.title, name) for name, style in display.styles.items()]
        self.style_choice.show_value(display.style, styles)
        self.true_scale.setChecked(not view.stretched)
        self.true_scale.setEnabled(display.stretch != 1 or not view.stretched)
        _slide(self.apart_slider, round(view.apart * _STEPS_APART))
        self.bscan_slider.setEnabled(len(session.described.data) > 1)
        self.apart_slider.setEnabled(SURFACES in display.styles[display.style].roles)
        for choice in (self.style_choice, self.map_choice, self.slab_button):
            choice.setEnabled(session.result is not None)
        if session.result:
            names = [(_TITLES.get(name, name), name) for name in quality.map_names(session.result)]
            chosen = self.map_choice.value
            self.map_choice.show_value(chosen, [*names, ("none", "")])
        state = (session.result, session.described, display.focus, self.map_choice.value)
        if state != self._drawn:
            self._drawn = state
            self._draw_maps(display)
        self._moved()

    def open_slabs(self) -> SlabDialog:
        """Open the dialog for the current scan. It outlives this tab's being switched off."""
        dialog = SlabDialog(self.workspace, self.workspace.need_current(), self)
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.show()
        return dialog

    def _draw_maps(self, display: Display) -> None:
        result, name, geometry = (
            display.session.result,
            self.map_choice.value,
            display.session.geometry,
        )
        self._chart = fundus.chart(result, name, display.focus) if result and name else None
        self.spots = doubt.spots(result, display.focus, _LISTED) if result else []
        self.fundus.show_scan(self._chart, self.spots[:_MARKED])
        several = len(geometry) > 1
        placed = self.fundus.background is not None or (several and not geometry.is_parallel)
        self.fundus.setVisible(has_grid(geometry) or placed)
        self.profile.setVisible(self._chart is not None and not has_grid(geometry))
        self._map_label.setText("Map" if has_grid(geometry) else "Profile")
        self.places.blockSignals(True)
        self.places.clear()
        self.places.addItems(
            [f"{spot.text} in B-scan {spot.bscan}" if several else spot.text for spot in self.spots]
        )
        self.places.blockSignals(False)
        self.places.setVisible(result is not None)

    def _moved(self) -> None:
        display = self.workspace.current
        if display is None or not self.isVisible():
            return
        _slide(self.bscan_slider, display.bscan, len(display.session.described.data) - 1)
        result, chart, bscan = display.session.result, self._chart, display.bscan
        if self.profile.isHidden() or not result or not chart or bscan >= len(chart.values):
            return
        if self.map_choice.value == quality.UNCERTAINTY:
            intervals = doubt.interval_um(result, bscan)
            curves = {plots.boundary_colour(index): intervals[index] for index in display.focus}
        else:
            curves = {"C0": chart.values[bscan]}
        self.profile.redraw(lambda figure: plots.draw_profile(figure, curves, chart.scale))

    def _choose(self, **changes: Any) -> None:
        self.workspace.need_current().choose(**changes)

    def _set_style(self, name: str) -> None:
        self._choose(**{"solid" if self.workspace.need_current().scene else "flat": name})

    def _set_dimensions(self, solid: bool) -> None:
        self.viewer.dims.ndisplay = 3 if solid else 2

    def _go(self, bscan: float, column: float) -> None:
        self.workspace.go_to(round(bscan), column)

    def _profile_clicked(self, event: Any) -> None:
        if event.inaxes is not None and (display := self.workspace.current):
            last = display.session.described.data.shape[2] - 1
            self.workspace.go_to(display.bscan, min(max(event.xdata, 0), last), closer=True)

    def _visit(self, index: int) -> None:
        if index >= 0:
            spot = self.spots[index]
            self.workspace.go_to(spot.bscan, spot.column, spot.row)


def _slide(slider: Any, value: int, most: int | None = None) -> None:
    """Set a slider without running its callbacks."""
    slider.blockSignals(True)
    if most is not None:
        slider.setMaximum(most)
    slider.setValue(value)
    slider.blockSignals(False)
