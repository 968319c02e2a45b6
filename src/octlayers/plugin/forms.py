"""Small pieces that the panels share."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from magicgui.widgets import Container
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from qtpy.QtCore import QSize
from qtpy.QtWidgets import (
    QComboBox,
    QFileDialog,
    QHBoxLayout,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from octlayers.io.guard import loss
from octlayers.plugin import confirm
from octlayers.plugin.tasks import notifying
from octlayers.plugin.workspace import Workspace

PLOT_STYLE = {
    "font.size": 7,
    "axes.facecolor": "#14161a",
    **dict.fromkeys(
        ("text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color"), "#e0e0e0"
    ),
}


class Tab(QScrollArea):
    """A page that follows the workspace, but redraws only while it is in view.

    It scrolls when several panels share the dock, so the window never outgrows the screen.
    """

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self.workspace, self.viewer = workspace, workspace.viewer
        page = QWidget()
        self.column = QVBoxLayout(page)
        self.setWidget(page)
        self.setWidgetResizable(True)
        self.setFrameShape(QScrollArea.Shape.NoFrame)
        self.setMinimumWidth(360)
        self.column.setContentsMargins(4, 4, 4, 4)
        self.column.setSpacing(4)
        self._stale = True
        self.listen(workspace.changed, self._changed)

    def sizeHint(self) -> QSize:
        return QSize(380, 640)

    def refresh(self) -> None:
        """Show the workspace as it is now."""

    def listen(self, event: Any, slot: Callable[[], None]) -> None:
        """Connect an event for as long as this widget exists."""
        event.connect(slot)
        self.destroyed.connect(lambda *_: event.disconnect(slot))

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        if self._stale:
            self._changed()

    def _changed(self) -> None:
        self._stale = not self.isVisible()
        if not self._stale:
            self.refresh()


class Plot(FigureCanvasQTAgg):
    """A small dark figure."""

    def __init__(self, height: int) -> None:
        super().__init__(Figure(layout="constrained", facecolor="#262930"))
        self.setMinimumSize(200, height)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)

    def redraw(self, draw: Callable[[Figure], object] | None) -> None:
        """Replace the figure's content."""
        from matplotlib import rc_context

        self.figure.clear()
        with rc_context(PLOT_STYLE):
            if draw:
                draw(self.figure)
            for axes in self.figure.axes:
                axes.tick_params(labelsize=7, colors=PLOT_STYLE["text.color"])
        self.draw_idle()


def form(*widgets: Any) -> Container:
    """Labelled magicgui widgets, tightly packed, that do not widen the dock."""
    container = Container(widgets=list(widgets))
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(2)
    for box in container.native.findChildren(QComboBox):
        box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        box.setMinimumContentsLength(8)
    return container


def button(text: str, action: Callable[[], object], tip: str = "") -> QPushButton:
    """A button whose bad input becomes a notification."""
    widget = QPushButton(text)
    widget.setToolTip(tip)
    widget.clicked.connect(lambda *_: notifying()(action)())
    return widget


def row(*widgets: QWidget) -> QWidget:
    """Widgets side by side."""
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget)
    return holder


def show_value(widget: Any, value: Any, choices: Any = None) -> None:
    """Set a magicgui widget without running its callbacks."""
    with widget.changed.blocked():
        if choices is not None:
            widget.choices = choices
        if not hasattr(widget, "choices") or value in widget.choices:
            widget.value = value


def ask_save_path(parent: QWidget, name: str, kinds: dict[str, str], **content: Any) -> str:
    """A file name from the user with one of the extensions in ``kinds``, or nothing.

    ``content`` says what will be written, in the arguments of the guard's ``loss``.
    """
    filters = {f"{title} (*{extension})": extension for extension, title in kinds.items()}
    typed, chosen = QFileDialog.getSaveFileName(parent, "Save", name, ";;".join(filters))
    if not typed:
        return ""
    complete = typed.lower().endswith(tuple(kinds))
    path = str(typed if complete else typed + filters.get(chosen, next(iter(kinds))))
    reason = loss(path, **content)
    if reason is None and not complete and Path(path).exists():
        reason = "exists already"  # the dialog asked only about the name as it was typed
    return path if reason is None or confirm.may_replace(parent, path, reason) else ""
