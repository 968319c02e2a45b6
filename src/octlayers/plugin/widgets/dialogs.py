"""Ask for files. Each dialog starts in the folder of the scan that the user is working on."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QFileDialog


def ask_file(parent: Any, title: str, kinds: str = "") -> str:
    """A file to open, or nothing. The ``parent`` has a ``workspace``."""
    return str(QFileDialog.getOpenFileName(parent, title, _start(parent), kinds)[0])


def ask_files(parent: Any, title: str) -> list[str]:
    """The same for any number of files."""
    return list(QFileDialog.getOpenFileNames(parent, title, _start(parent))[0])


def ask_folder(parent: Any, title: str) -> str:
    """The same for a folder."""
    return str(QFileDialog.getExistingDirectory(parent, title, _start(parent)))


def _start(parent: Any) -> str:
    folder: Path | None = parent.workspace.folder
    return str(folder or "")
