"""Save the user's work, and ask before it is lost."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QFileDialog, QMessageBox

import octlayers
from octlayers.io.export import EXPORT_FORMATS
from octlayers.io.outputs.guard import loss
from octlayers.plugin.notices import notifying
from octlayers.plugin.state import confirm
from octlayers.plugin.state.session import Session

RESULT_FORMAT = {".npz": EXPORT_FORMATS[".npz"]}
_SAVE, _DISCARD, _KEEP = "Save…", "Discard", "Keep open"


def ask_save_path(
    parent: Any, folder: Path | None, name: str, kinds: dict[str, str], **content: Any
) -> str:
    """A file name from the user with one of the extensions in ``kinds``, or nothing.

    The dialog starts with ``name`` in ``folder``.
    ``content`` says what will be written, in the arguments of the guard's ``loss``.
    """
    filters = {f"{title} (*{extension})": extension for extension, title in kinds.items()}
    start = str(folder / name if folder else name)
    typed, chosen = QFileDialog.getSaveFileName(parent, "Save", start, ";;".join(filters))
    if not typed:
        return ""
    complete = typed.lower().endswith(tuple(kinds))
    path = str(typed if complete else typed + filters.get(chosen, next(iter(kinds))))
    reason = loss(path, **content)
    if reason is None and not complete and Path(path).exists():
        reason = "exists already"  # the dialog asked only about the name as it was typed
    return path if reason is None or confirm.may_replace(parent, path, reason) else ""


def ask_result_path(parent: Any, session: Session, kinds: dict[str, str]) -> str:
    """Where to write the session's result, or nothing."""
    content = {"result": session.need_result(), "with_scan": session.scan is not None}
    return ask_save_path(parent, session.folder, f"{session.name}_layers", kinds, **content)


def ask_after_closing(parent: Any, session: Session, reopen: Callable[[], None]) -> None:
    """napari cannot be stopped from deleting a layer, but its scan can be brought back."""
    box = _question(parent, session)

    def answered() -> None:
        if not _is_settled(box, session):
            reopen()

    box.finished.connect(lambda _: answered())
    box.open()


class CloseGuard(QObject):
    """Keeps a window open until its unsaved work is saved or given up."""

    def __init__(self, window: Any, sessions: Iterable[Session]) -> None:
        super().__init__(window)
        self._sessions = sessions
        window.installEventFilter(self)

    def eventFilter(self, window: Any, event: Any) -> bool:
        if event.type() != QEvent.Type.Close:
            return False
        for session in [one for one in self._sessions if one.unsaved]:
            box = _question(window, session)
            box.exec()
            if not _is_settled(box, session):
                event.ignore()
                return True
        return False


def _question(parent: Any, session: Session) -> Any:
    box = QMessageBox(parent)
    box.setIcon(QMessageBox.Icon.Warning)
    box.setWindowTitle("Save your work?")
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(f"Your changes to {session.name} are not saved.")
    box.setDefaultButton(box.addButton(_SAVE, QMessageBox.ButtonRole.AcceptRole))
    box.addButton(_DISCARD, QMessageBox.ButtonRole.DestructiveRole)
    box.setEscapeButton(box.addButton(_KEEP, QMessageBox.ButtonRole.RejectRole))
    return box


def _is_settled(box: Any, session: Session) -> bool:
    """Do as the user answered. Returns whether the session may now go."""
    button, roles = box.clickedButton(), QMessageBox.ButtonRole
    answer = box.buttonRole(button) if button else roles.RejectRole
    box.deleteLater()
    if answer == roles.AcceptRole:
        with notifying():
            if path := ask_result_path(box.parent(), session, RESULT_FORMAT):
                octlayers.export(session.need_result(), path, session.scan)
                session.mark_saved(session.need_result())
    return bool(answer == roles.DestructiveRole or not session.unsaved)
