"""A drop-down list of values. magicgui's keeps quiet about None, and reorders changed titles."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QComboBox

from octlayers.plugin.widgets.keys import passing_letters


class Choice(QComboBox):
    """Each choice is a title and a value, or a text that is both."""

    changed = Signal(object)

    def __init__(self, choices: Iterable[Any] = (), tip: str = "") -> None:
        super().__init__()
        self._pairs: list[tuple[str, Any]] = []
        self.setToolTip(tip)
        passing_letters(self)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(6)  # a long title must not widen the dock
        self.show_value(None, choices)
        self.currentIndexChanged.connect(self._announce)

    @property
    def values(self) -> list[Any]:
        return [value for _, value in self._pairs]

    @property
    def value(self) -> Any:
        return self.values[self.currentIndex()] if self._pairs else None

    @value.setter
    def value(self, value: Any) -> None:
        self.setCurrentIndex(self.values.index(value))

    def show_value(self, value: Any, choices: Iterable[Any] | None = None) -> None:
        """Set the value, if it is among the choices, without running the callbacks."""
        self.blockSignals(True)
        pairs = [(one, one) if isinstance(one, str) else one for one in choices or ()]
        if choices is not None and pairs != self._pairs:
            self._pairs = pairs
            self.clear()
            self.addItems([title for title, _ in pairs])
        if value in self.values:
            self.value = value
        self.blockSignals(False)

    def _announce(self) -> None:
        self.changed.emit(self.value)
