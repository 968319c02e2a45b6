"""The fields that show the alignment of two visits, and in which the user can mend it."""

from __future__ import annotations

from typing import Any

import numpy as np
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QAbstractSpinBox, QDoubleSpinBox, QHBoxLayout, QWidget

from octlayers.analysis.change.outcome import Change
from octlayers.plugin.widgets import forms


class Aligner(QWidget):
    """``changed`` carries the arguments for ``compare``, which are none to find the alignment."""

    changed = Signal(dict)

    def __init__(self) -> None:
        super().__init__()
        self.right = self._field("x ", " µm", 20_000, 20, 0, "lies this far to the right")
        self.up = self._field("y ", " µm", 20_000, 20, 0, "lies this far up")
        self.turn = self._field("", "°", 45, 0.5, 1, "is turned this far anticlockwise")
        self.find_button = forms.button(
            "Align again", lambda: self.changed.emit({}), "Take your alignment back"
        )
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        for widget in (self.right, self.up, self.turn, self.find_button):
            layout.addWidget(widget)

    def show_change(self, change: Change, is_by_hand: bool) -> None:
        """Circles can only be turned, and lines only shifted."""
        values = (*change.alignment.shift_um, change.rotation_deg)
        can_shift = change.kind != "circle" and bool(np.isfinite(change.shift_um).all())
        enabled = (can_shift, can_shift, change.kind != "line")
        for field, value, is_on in zip(
            (self.right, self.up, self.turn), values, enabled, strict=True
        ):
            field.blockSignals(True)
            field.setValue(value)
            field.blockSignals(False)
            field.setEnabled(is_on)
        self.find_button.setEnabled(is_by_hand)

    def _field(
        self, prefix: str, unit: str, most: float, step: float, digits: int, tip: str
    ) -> Any:
        field = QDoubleSpinBox()
        field.setPrefix(prefix)
        field.setSuffix(unit)
        field.setDecimals(digits)
        field.setRange(-most, most)
        field.setSingleStep(step)
        field.setKeyboardTracking(False)
        field.setButtonSymbols(QAbstractSpinBox.ButtonSymbols.NoButtons)
        field.setStyleSheet("min-width: 0; padding: 1px")
        field.setToolTip(f"In the second visit the eye {tip}. Type, or use the arrow keys.")
        field.valueChanged.connect(self._announce)
        return field

    def _announce(self) -> None:
        shift = self.right.value(), self.up.value()
        self.changed.emit({"shift_um": shift, "rotation_deg": self.turn.value()})
