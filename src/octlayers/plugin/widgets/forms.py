"""Small pieces that the panels share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import (
    QFormLayout,
    QHBoxLayout,
    QListWidget,
    QPlainTextEdit,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from octlayers.figures import lettering, plots
from octlayers.plugin.layers.painting import theme_colours
from octlayers.plugin.notices import notifying
from octlayers.plugin.widgets.keys import passing_letters
from octlayers.plugin.workspace import Workspace

PANEL_WIDTH = 366
_INKED = ("text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color")
_FONT_POINTS = 8
_SWITCHED_ON = "QPushButton:checked { background: #ff9800; color: black }"


class Tab(QScrollArea):
    """A page that follows the workspace and the theme, but redraws only while it is in view.

    It scrolls on a very small screen, so the window never outgrows that.
    """

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self.workspace, self.viewer = workspace, workspace.viewer
        page = QWidget()
        self.column = QVBoxLayout(page)
        self.setWidget(page)
        self.setWidgetResizable(True)
        self.setFrameShape(QScrollArea.Shape.NoFrame)
        self.setMinimumWidth(PANEL_WIDTH - 16)
        self.column.setContentsMargins(3, 4, 3, 3)
        self.column.setSpacing(4)
        self._stale = True
        listen(self, workspace.changed, self._changed)
        listen(self, self.viewer.events.theme, self._changed)

    def sizeHint(self) -> QSize:
        return QSize(self.minimumWidth(), 400)

    def refresh(self) -> None:
        """Show the workspace as it is now."""

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        if self._stale:
            self._changed()

    def _changed(self) -> None:
        self._stale = not self.isVisible()
        if not self._stale:
            self.refresh()


class Plot(FigureCanvasQTAgg):
    """A small figure in the colours of the viewer's theme."""

    def __init__(self, viewer: Any, height: int) -> None:
        super().__init__(Figure(layout="constrained", facecolor=theme_colours(viewer).panel))
        self._viewer = viewer
        self.setMinimumSize(150, height)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)

    def redraw(self, draw: Callable[[Figure], object] | None) -> None:
        """Replace the figure's content."""
        colours = theme_colours(self._viewer)
        style = {"font.size": _FONT_POINTS, "axes.facecolor": colours.panel}
        self.figure.clear()
        self.figure.set_layout_engine("constrained")
        self.figure.set_facecolor(colours.panel)
        with plots.styled(style | dict.fromkeys(_INKED, colours.text)):
            if draw:
                draw(self.figure)
            for axes in self.figure.axes:
                axes.tick_params(labelsize=_FONT_POINTS, colors=colours.text)
            lettering.find_letters(self.figure)
        self.draw_idle()


def listen(widget: QWidget, event: Any, slot: Callable[[], None]) -> None:
    """Connect an event for as long as a widget exists."""
    event.connect(slot)
    widget.destroyed.connect(lambda *_: event.disconnect(slot))


def form(*fields: tuple[str, QWidget]) -> QWidget:
    """Widgets, tightly packed, each beside its label or else across the whole width."""
    holder = QWidget()
    layout = QFormLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setVerticalSpacing(2)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    for label, widget in fields:
        layout.addRow(*filter(None, [label]), widget)
    return holder


def button(text: str, action: Callable[[], object], tip: str = "") -> QPushButton:
    """A button whose bad input becomes a notification."""
    widget = QPushButton(text)
    widget.setToolTip(tip)
    widget.clicked.connect(lambda *_: notifying()(action)())
    return widget


def make_switch(widget: QPushButton, style: str = "") -> QPushButton:
    """Make a button stay down, in a colour that cannot be missed."""
    widget.setCheckable(True)
    widget.setStyleSheet(f"QPushButton {{ {style} }} {_SWITCHED_ON}")
    return widget


def row(*widgets: QWidget, stretch: Sequence[int] = ()) -> QWidget:
    """Widgets side by side."""
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for index, widget in enumerate(widgets):
        layout.addWidget(widget, stretch[index] if stretch else 0)
    return holder


def listing(least: int, most: int = 10_000) -> QListWidget:
    """A list of single lines, between two heights."""
    widget = passing_letters(QListWidget())
    widget.setUniformItemSizes(True)
    widget.setStyleSheet("QListWidget::item { padding: 0; margin: 0; min-height: 0 }")
    widget.setMinimumHeight(least)
    widget.setMaximumHeight(most)
    return widget


def text_box() -> QPlainTextEdit:
    """Plain text that may be longer than its room."""
    widget = passing_letters(QPlainTextEdit())
    widget.setReadOnly(True)
    widget.document().setDocumentMargin(1)
    widget.setStyleSheet("font-size: 11px")
    widget.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    return widget
