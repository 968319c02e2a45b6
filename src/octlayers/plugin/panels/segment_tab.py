"""Check what is known of the scan, pick a model, and segment."""

from __future__ import annotations

from itertools import permutations
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox
from napari.utils.notifications import show_warning
from qtpy.QtCore import Signal

import octlayers
from octlayers.compute.devices import BACKENDS, select_backend
from octlayers.core.boundaries import EDGE_IN_WORDS
from octlayers.core.errors import InputError, OrientationError
from octlayers.core.progress import Progress
from octlayers.core.scan import AXES, PATTERNS, TURNS, Scan
from octlayers.core.segmentation import Segmentation
from octlayers.figures import wording
from octlayers.inference.segment import warm_up
from octlayers.model.loading import DEFAULT_MODEL, MODEL_NAMES
from octlayers.plugin import warming
from octlayers.plugin.layers.display import Display
from octlayers.plugin.notices import inert, notifying
from octlayers.plugin.state.view import SCAN
from octlayers.plugin.widgets import dialogs, forms
from octlayers.plugin.widgets.choice import Choice
from octlayers.plugin.widgets.facts import Facts
from octlayers.plugin.widgets.tasks import TaskBar, text_label
from octlayers.plugin.workspace import Workspace

_TITLES = {"auto": "the GPU, if there is one", "cpu": "the CPU", "cuda": "the GPU"}
_TURNS = [
    ("none", None),
    ("upside down", "flip"),
    ("vitreous on the left", "left"),
    ("vitreous on the right", "right"),
]


class SegmentTab(forms.Tab):
    """The model is loaded and its kernels compiled while the user is still choosing."""

    first_result = Signal()
    _warmed, _failed = Signal(str), Signal(str)

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.facts = Facts(workspace)
        self.pattern = Choice(PATTERNS)
        orders = [
            (", ".join(AXES[order.index(axis)] for axis in range(3)), order)
            for order in permutations(range(3))
        ]
        self.axes = Choice(orders)
        self.turn = Choice(_TURNS)
        self.model = Choice(MODEL_NAMES)
        self.backend = Choice([(_TITLES[b], b) for b in BACKENDS])
        self.joint = CheckBox(
            text="Join the B-scans", tooltip="One shape prior over the whole raster"
        )
        self.sources, self.status = text_label(), text_label()
        self.segment_button = forms.button("Segment", self.segment)
        self.bscan_button = forms.button("This B-scan only", lambda: self.segment(one=True))
        self.model_button = forms.button("Model file…", self._open_model)
        self.task = TaskBar()
        self._form = forms.form(
            ("Pattern", self.pattern),
            ("File's axes", self.axes),
            ("Turn", self.turn),
            ("Model", self.model),
            ("Compute on", self.backend),
        )
        for widget in (
            forms.row(self.segment_button, self.bscan_button),
            self.task,
            self.status,
            self.facts,
            self.sources,
            self._form,
            forms.row(self.joint.native, self.model_button, stretch=(1, 0)),
        ):
            self.column.addWidget(widget)
        self.column.addStretch()

        for name in ("pattern", "axes", "turn"):
            getattr(self, name).changed.connect(
                lambda value, name=name: self._adjust(**{name: value})
            )
        self.model.changed.connect(self._set_model)
        self.backend.changed.connect(lambda _: self._warm())
        self._warmed.connect(self.backend.setToolTip)
        self._failed.connect(lambda text: show_warning(text))
        self.refresh()
        self._warm()

    def refresh(self) -> None:
        model = self.workspace.model or DEFAULT_MODEL
        models = dict.fromkeys((*self.model.values, model))
        self.model.show_value(
            model,
            [(name if name in MODEL_NAMES else _title(name), name) for name in models],
        )
        self.facts.refresh()
        session = self.workspace.session
        if not session:
            opened = self.workspace.layer is not None
            self.status.setText("" if opened else "Open a scan, or drop one on the window.")
            self.sources.clear()
            return
        self.status.setText(_summary(session.result) if session.result else "Not segmented yet.")
        self.pattern.show_value(session.described.pattern)
        self.axes.show_value(tuple(session.adjustments.get("axes", (0, 1, 2))))
        self.turn.show_value(session.adjustments.get("turn"))
        self.sources.setText(_sources(session.described))

    def segment(self, one: bool = False) -> None:
        """Segment the chosen scan, or its current B-scan, in the background."""
        self._segment(self.workspace.need_current(), one)

    def _segment(self, display: Display, one: bool) -> None:
        session = display.session
        scan, previous, model = session.need_scan(), session.result, self.workspace.model
        backend, bscans = self.backend.value, [display.bscan] if one else None
        prior = "joint" if self.joint.value and not one else "bscan"

        def work(progress: Progress) -> Segmentation | OrientationError:
            warming.warm_paths()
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
                self._segment(display, one)  # it was changed or corrected meanwhile
            elif not isinstance(result, OrientationError):
                session.show(result)
                if previous is None and result.has_retina.any():
                    self.first_result.emit()
            elif session.adjustments.get("turn"):
                raise InputError(f"The retina is {TURNS[result.turn]}. Change the Turn setting.")
            else:
                show_warning(f"The retina was {TURNS[result.turn]}, so the scan has been turned.")
                session.adjust(turn=result.turn)
                self._segment(display, one)

        self.task.run(work, done)

    def _adjust(self, **changes: Any) -> None:
        with notifying():
            self.workspace.need_current().session.adjust(**changes)
        self.refresh()

    def _set_model(self, model: str) -> None:
        self.workspace.model = model
        self._warm()

    def _open_model(self) -> None:
        if path := dialogs.ask_file(self, "Model", "Models (*.npz *.mat)"):
            octlayers.load_model(path)
            self._set_model(path)
            self.refresh()

    def _warm(self) -> None:
        model, backend = self.workspace.model, self.backend.value

        def warm() -> None:
            try:
                self._warmed.emit(f"Now: {select_backend(backend).describe()}")
                warm_up(model, backend)
            except InputError as error:
                self._failed.emit(inert(str(error)))

        warming.in_background(warm)


def _title(path: str) -> str:
    return str(Path(Path(path).parent.name) / Path(path).name)


def _sources(scan: Scan) -> str:
    titles = {"spacing": "Spacing", "laterality": "Eye", "pattern": "Pattern"}
    return " ".join(f"{title}: {scan.sources[name]}." for name, title in titles.items())


def _summary(result: Segmentation) -> str:
    if not result.has_retina.any():
        return "No retina was found."
    sentences = (
        f"Expected error: {wording.error_size(result, result.volume_error_um)}.",
        wording.abnormality(result),
        wording.scores(result),
        EDGE_IN_WORDS.get(result.settings.get("os_rpe", "")),
    )
    return " ".join(filter(None, sentences))
