"""Ask the user before something is lost."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from octlayers.core.files import display_name


def may_replace(parent: Any, path: str, reason: str) -> bool:
    """Whether the user agrees to replace a file. ``reason`` ends a sentence on it."""
    from qtpy.QtCore import Qt
    from qtpy.QtWidgets import QMessageBox

    box = QMessageBox(parent)
    box.setIcon(QMessageBox.Icon.Warning)
    box.setWindowTitle("Replace the file?")
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(f"{display_name(Path(path).name)} {reason}.")
    replace = box.addButton("Replace it", QMessageBox.ButtonRole.DestructiveRole)
    box.setDefaultButton(box.addButton("Keep it", QMessageBox.ButtonRole.RejectRole))
    box.exec()
    agreed = box.clickedButton() is replace
    box.deleteLater()
    return agreed
