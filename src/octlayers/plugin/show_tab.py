"""Choose what is drawn on the scan."""

from __future__ import annotations

from typing import Any

from magicgui.widgets import CheckBox, ComboBox, FloatSlider, SpinBox

from octlayers.plugin import forms
from octlayers.plugin.tasks import notifying
from octlayers.plugin.workspace import Workspace


class ShowTab(forms.Tab):
    """Each control sets the field of the same name in the display's ``View``."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.controls = forms.form(
            ComboBox(
                name="colouring",
                label="Colour by",
                choices=("boundary", "uncertainty", "confidence"),
            ),
            ComboBox(name="surface", label="Surfaces in 3-D", choices=[("all", None)]),
            CheckBox(name="interval", text="95% interval band"),
            CheckBox(name="tissue", text="Tissue layers as Labels"),
            CheckBox(name="device", text="The device's own boundaries"),
            SpinBox(name="samples", label="Posterior samples", max=30),
            SpinBox(name="mode", label="Shape mode", value=1, min=1, max=20),
            FloatSlider(name="mode_size", label="Its size (SD)", value=0, min=-3, max=3, step=0.1),
        )
        self.localizer_check = CheckBox(text="The device's localizer")
        self.localizer = forms.Plot(150)
        for widget in (self.controls.native, self.localizer_check.native):
            self.column.addWidget(widget)
        self.column.addWidget(self.localizer, 1)
        for control in self.controls:
            control.changed.connect(lambda value, name=control.name: self._choose(name, value))
        self.localizer_check.changed.connect(lambda _: self.refresh())

    def refresh(self) -> None:
        display = self.workspace.current
        self.setEnabled(display is not None)
        if display is None:
            return
        scan, result = display.session.scan, display.session.result
        surfaces = [("all", None), *((name, name) for name in (result.names if result else ()))]
        for control in self.controls:
            forms.show_value(
                control,
                getattr(display.view, control.name),
                surfaces if control.name == "surface" else None,
            )
        picture = scan.localizer if scan else None
        self.controls.device.enabled = bool(scan and scan.device_boundaries)
        self.localizer_check.enabled = picture is not None

        def draw(figure: Any) -> None:
            axes = figure.subplots()
            axes.imshow(picture, cmap="gray")
            axes.set_axis_off()

        self.localizer.redraw(draw if picture is not None and self.localizer_check.value else None)

    @notifying()
    def _choose(self, name: str, value: Any) -> None:
        self.workspace.need_current().choose(**{name: value})
