"""The boundaries' names and colours. Each can be hidden, and one picked."""

from __future__ import annotations

from typing import Any

from qtpy.QtWidgets import QCheckBox, QGridLayout, QPushButton, QSizePolicy, QWidget

from octlayers.figures.plots import boundary_colour
from octlayers.plugin.widgets import forms
from octlayers.plugin.workspace import Workspace

_COLUMNS, _LONG_NAME = 4, 8
_SWATCH = """
QCheckBox {{ spacing: 0; padding: 0 }}
QCheckBox::indicator {{ width: 9px; height: 9px; border: 2px solid {0}; background: none }}
QCheckBox::indicator:checked {{ background: {0}; border-color: {0}; image: none }}
"""


class Legend(QWidget):
    """``swatches`` and ``buttons`` hold each boundary's two controls, by name."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self.workspace = workspace
        self.swatches: dict[str, Any] = {}
        self.buttons: dict[str, Any] = {}
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(2)

    def refresh(self) -> None:
        """Show the current scan's boundaries."""
        display = self.workspace.current
        result = display and display.session.result
        self.setVisible(bool(result))
        if not display or not result:
            return
        if tuple(self.buttons) != result.names:
            self._build(result.names)
        for name in result.names:
            self.swatches[name].setChecked(name not in display.view.hidden)
            self.buttons[name].setChecked(name == display.view.picked)

    def _build(self, names: tuple[str, ...]) -> None:
        for widget in (*self.swatches.values(), *self.buttons.values()):
            widget.hide()
            widget.deleteLater()
        self.swatches, self.buttons = {}, {}
        columns = _COLUMNS if max(map(len, names)) <= _LONG_NAME else _COLUMNS - 1
        for column in range(_COLUMNS):
            self._grid.setColumnStretch(2 * column + 1, int(column < columns))
        for index, name in enumerate(names):
            swatch = self.swatches[name] = QCheckBox()
            swatch.setStyleSheet(_SWATCH.format(boundary_colour(index)))
            swatch.setToolTip("Show or hide this boundary")
            swatch.clicked.connect(lambda shown, name=name: self._show(name, shown))
            button = self.buttons[name] = QPushButton(name.replace("&", "&&"))
            forms.make_switch(button, "padding: 2px 0;")
            button.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
            button.setToolTip("Pick this boundary, to see and to edit it alone")
            button.clicked.connect(lambda picked, name=name: self._pick(name, picked))
            row, column = divmod(index, columns)
            self._grid.addWidget(swatch, row, 2 * column)
            self._grid.addWidget(button, row, 2 * column + 1)

    def _show(self, name: str, shown: bool) -> None:
        display = self.workspace.need_current()
        view = display.view
        display.choose(
            hidden=view.hidden - {name} if shown else view.hidden | {name},
            picked=None if view.picked == name else view.picked,
        )

    def _pick(self, name: str, picked: bool) -> None:
        display = self.workspace.need_current()
        display.choose(picked=name if picked else None, hidden=display.view.hidden - {name})
