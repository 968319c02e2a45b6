"""Pick a scan and a model, check what is known of the scan, and segment it."""

from __future__ import annotations

import threading
from contextlib import suppress
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, LineEdit
from napari.utils.notifications import show_warning
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QFileDialog

import octlayers
from octlayers.analysis.quality import volume_abnormality
from octlayers.compute.devices import BACKENDS, select_backend
from octlayers.core.errors import InputError, OrientationError
from octlayers.core.progress import Progress
from octlayers.core.scan import AXES, PATTERNS, TURNS, Scan
from octlayers.core.segmentation import Segmentation
from octlayers.inference.segment import warm_up
from octlayers.io.scan_options import conflicts
from octlayers.model.loading import DEFAULT_MODEL, MODEL_NAMES
from octlayers.plugin import forms
from octlayers.plugin.display import SCAN, Display
from octlayers.plugin.reader import read_layers
from octlayers.plugin.tasks import TaskBar, inert, notifying, text_label
from octlayers.plugin.workspace import Workspace

_TURNS = [
    ("none", None),
    ("upside down", "flip"),
    ("vitreous on the left", "left"),
    ("vitreous on the right", "right"),
]


class SegmentTab(forms.Tab):
    """The model is loaded and its kernels compiled while the user is still choosing."""

    _warmed = Signal(str)

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.scan = ComboBox(label="Scan", choices=[])
        self.spacing = LineEdit(
            label="Spacing (µm)", tooltip="B-scan, axial and lateral, with ? for unknown"
        )
        self._spacing_shown = ""
        self.laterality = ComboBox(
            label="Eye", choices=[("unknown", None), ("OD (right)", "OD"), ("OS (left)", "OS")]
        )
        self.pattern = ComboBox(label="Pattern", choices=PATTERNS)
        orders = [
            (", ".join(AXES[order.index(axis)] for axis in range(3)), order)
            for order in permutations(range(3))
        ]
        self.axes = ComboBox(label="File's axes", choices=orders)
        self.turn = ComboBox(label="Turn", choices=_TURNS)
        self.model = ComboBox(label="Model", choices=MODEL_NAMES)
        self.backend = ComboBox(label="Device", choices=BACKENDS)
        self.joint = CheckBox(text="One shape prior over the whole volume")
        self.sources, self.device, self.status = (
            text_label(),
            text_label("Getting ready…"),
            text_label(),
        )
        self.segment_button = forms.button("Segment", self.segment)
        self.bscan_button = forms.button("This B-scan only", lambda: self.segment(one=True))
        self.task = TaskBar()
        self._forms = (
            forms.form(
                self.scan, self.spacing, self.laterality, self.pattern, self.axes, self.turn
            ),
            forms.form(self.model, self.backend, self.joint),
        )
        self.open_button = forms.button("Open scan…", self._open_scan)
        self.model_button = forms.button("Model file…", self._open_model)
        folder_button = forms.button("Folder…", lambda: self._open_scan(folder=True))
        for widget in (
            forms.row(self.open_button, folder_button, self.model_button),
            self._forms[0].native,
            self.sources,
            self._forms[1].native,
            self.device,
            forms.row(self.segment_button, self.bscan_button),
            self.task,
            self.status,
        ):
            self.column.addWidget(widget)
        self.column.addStretch()

        self.scan.changed.connect(lambda _: self._pick())
        self.spacing.native.editingFinished.connect(self._set_spacing)
        for name in ("laterality", "pattern", "axes", "turn"):
            getattr(self, name).changed.connect(
                lambda value, name=name: self._adjust(**{name: value})
            )
        self.model.changed.connect(self._set_model)
        self.backend.changed.connect(lambda _: self._warm())
        self._warmed.connect(self.device.setText)
        self.refresh()
        self._warm()

    def refresh(self) -> None:
        display, layers = self.workspace.current, self.workspace.scan_layers()
        chosen = display.layers[SCAN] if display else self.scan.value
        if not display and chosen not in layers:
            chosen = next(iter(layers), None)
        forms.show_value(self.scan, chosen, [(f"{layer.name}", layer) for layer in layers])
        model = self.workspace.model or DEFAULT_MODEL
        models = dict.fromkeys((*self.model.choices, model))
        forms.show_value(
            self.model,
            model,
            [(name if name in MODEL_NAMES else _title(name), name) for name in models],
        )
        session = display and display.session
        known = session and (session.scan or session.result)
        self.status.setText(_summary(session.result) if session and session.result else "")
        if not session or not known:
            self.sources.setText("" if layers else "Open a scan, or drop one on the window.")
            return
        self._spacing_shown = " ".join(
            "?" if np.isnan(size) else f"{size:.5g}" for size in known.spacing_um
        )
        forms.show_value(self.spacing, self._spacing_shown)
        forms.show_value(self.laterality, known.laterality)
        forms.show_value(self.pattern, known.pattern)
        forms.show_value(self.axes, session.adjustments.get("axes") or (0, 1, 2))
        forms.show_value(self.turn, session.adjustments.get("turn"))
        self.sources.setText(
            _sources(session.scan, session.original)
            if session.scan
            else "Open this result's scan to correct it."
        )

    def segment(self, one: bool = False) -> None:
        """Segment the chosen scan, or its current B-scan, in the background."""
        display = self._chosen()
        session = display.session
        scan, previous, model = session.need_scan(), session.result, self.workspace.model
        backend, bscans = self.backend.value, [display.bscan] if one else None
        prior = "joint" if self.joint.value and not one else "bscan"

        def work(progress: Progress) -> Segmentation | OrientationError:
            try:
                return octlayers.segment(
                    scan, model, backend, progress, bscans=bscans, prior=prior, previous=previous
                )
            except OrientationError as error:
                return error

        def done(result: Segmentation | OrientationError) -> None:
            if SCAN not in display.layers:
                return
            if session.scan is not scan or session.result is not previous:
                self.segment(one)  # it was changed or corrected meanwhile
            elif not isinstance(result, OrientationError):
                session.show(result)
            elif session.adjustments.get("turn"):
                raise InputError(f"The retina is {TURNS[result.turn]}. Change the Turn setting.")
            else:
                show_warning(f"The retina was {TURNS[result.turn]}, so the scan has been turned.")
                session.adjust(turn=result.turn)
                self.segment(one)

        self.task.run(work, done)

    def _chosen(self) -> Display:
        if self.scan.value is None:
            raise InputError("Open a scan first.")
        return self.workspace.select(self.scan.value)

    @notifying()
    def _pick(self) -> None:
        if self.scan.value is not None:
            self._chosen()

    def _adjust(self, **changes: Any) -> None:
        with notifying():
            self._chosen().session.adjust(**changes)
        self.refresh()

    def _set_spacing(self) -> None:
        if self.spacing.value != self._spacing_shown:
            words = (
                self.spacing.value.replace(", ", " ").replace(";", " ").replace(",", ".").split()
            )
            self._adjust(spacing_um=[None if word == "?" else word for word in words])

    def _set_model(self, model: str) -> None:
        self.workspace.model = model
        self._warm()

    def _open_model(self) -> None:
        if path := QFileDialog.getOpenFileName(self, "Model", "", "Models (*.npz *.mat)")[0]:
            octlayers.load_model(path)
            self._set_model(path)
            self.refresh()

    def _open_scan(self, folder: bool = False) -> None:
        path = (
            QFileDialog.getExistingDirectory(self, "Folder")
            if folder
            else QFileDialog.getOpenFileName(self, "Scan")[0]
        )
        if path:
            self.workspace.add(read_layers(path))

    def _warm(self) -> None:
        model, backend = self.workspace.model, self.backend.value

        def warm() -> None:

            try:
                text = f"Runs on: {select_backend(backend).describe()}"
                warm_up(model)
            except InputError as error:
                text = inert(str(error))
            with suppress(RuntimeError):  # the widget was closed meanwhile
                self._warmed.emit(text)

        threading.Thread(target=warm, name="warm-up").start()


def _title(path: str) -> str:
    return str(Path(Path(path).parent.name) / Path(path).name)


def _sources(scan: Scan, stated: Scan | None) -> str:
    parts = [
        f"{'Eye' if name == 'laterality' else name.capitalize()}: {source}."
        for name, source in scan.sources.items()
    ]
    return " ".join(parts + scan.spacing_warnings() + conflicts(stated or scan, scan))


def _summary(result: Segmentation) -> str:
    score, percentile = volume_abnormality(result)
    lines = [
        f"Expected error {result.volume_error_um:.1f} µm, "
        f"on {result.settings.get('backend', 'cpu').upper()}."
    ]
    if np.isfinite(score):
        text = f"Abnormality {score:.2f}"
        if np.isfinite(percentile):
            text += f", percentile {percentile:.0f} among healthy eyes"
        lines.append(f"{text}.")
    return "\n".join([*lines, *result.notes])
