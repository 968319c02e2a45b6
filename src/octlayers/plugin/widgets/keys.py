"""Keep the viewer's keys working after a click in one of our lists."""

from __future__ import annotations

from typing import Any, TypeVar

from qtpy.QtCore import QEvent, QObject

Widget = TypeVar("Widget", bound=QObject)


class _PassLetters(QObject):
    def eventFilter(self, widget: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.KeyPress and event.text().isalpha():
            event.ignore()  # so Qt offers it to each parent, and at last to napari
            return True
        return False


def passing_letters(widget: Widget) -> Widget:
    """Let a list, a table or a drop-down pass letters on. It would search its entries for them."""
    widget.installEventFilter(_PassLetters(widget))
    return widget
