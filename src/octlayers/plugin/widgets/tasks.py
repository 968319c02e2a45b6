"""Work in the background with progress and Cancel."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

from napari.utils.notifications import show_info
from qtpy.QtCore import QCoreApplication, Qt, QTimer
from qtpy.QtWidgets import QHBoxLayout, QLabel, QProgressBar, QPushButton, QWidget

from octlayers.compute.jit import COMPILING, is_compiling
from octlayers.core.errors import Cancelled, InputError
from octlayers.core.progress import Progress
from octlayers.plugin.notices import notifying


def text_label(text: str = "") -> QLabel:
    """A wrapping label that shows any text as it is."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    return label


class TaskBar(QWidget):
    """A progress bar with Cancel, shown while its one task runs."""

    def __init__(self) -> None:
        super().__init__()
        self.bar, self.cancel_button = QProgressBar(), QPushButton("Cancel")
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.bar)
        layout.addWidget(self.cancel_button)
        self.hide()
        self._worker: Any = None
        self._fraction = 0.0
        self._stop = threading.Event()
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._show_progress)
        stop = self._stop
        for signal in (
            self.cancel_button.clicked,
            self.destroyed,
            QCoreApplication.instance().aboutToQuit,
        ):
            signal.connect(lambda *_: stop.set())

    @property
    def running(self) -> bool:
        return self._worker is not None

    def run(self, work: Callable[[Progress], Any], done: Callable[[Any], None]) -> None:
        """Call ``work(progress)`` in a thread, then ``done`` with its value in this one."""
        from napari.qt.threading import create_worker

        if self.running:
            raise InputError("Wait for the running task, or cancel it.")

        def guarded() -> tuple[Any, Exception | None]:
            try:
                return work(self._report), None
            except Exception as error:
                return None, error

        self._done, self._fraction = done, 0.0
        self._stop.clear()
        self._worker = create_worker(guarded, _start_thread=False)
        self._worker.returned.connect(self._finish)
        self.bar.setValue(0)
        self.show()
        self._timer.start(50)
        self._worker.start()

    def _show_progress(self) -> None:
        self.bar.setValue(round(100 * self._fraction))
        self.bar.setFormat(COMPILING if is_compiling() else "%p%")

    def _report(self, fraction: float) -> None:
        self._fraction = fraction
        if self._stop.is_set():
            raise Cancelled

    def _finish(self, outcome: tuple[Any, Exception | None]) -> None:
        value, error = outcome
        self._worker = None
        self._timer.stop()
        self.hide()
        with notifying():
            if self._stop.is_set():
                show_info("Cancelled.")
            elif error is not None:
                raise error
            else:
                self._done(value)
