"""Fit a model to labelled files, corrected scans and boundaries drawn by hand."""

from __future__ import annotations

from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from magicgui.widgets import CheckBox, SpinBox
from napari.layers import Shapes
from qtpy.QtGui import QFontDatabase
from qtpy.QtWidgets import QPlainTextEdit

import octlayers
from octlayers.core.errors import InputError
from octlayers.core.files import display_name
from octlayers.core.labels import LabelledScan, stacked
from octlayers.core.progress import Progress
from octlayers.io.labels.label_files import from_result
from octlayers.model.model import Model
from octlayers.plugin.layers.editing import drawn_curves
from octlayers.plugin.state import keeping
from octlayers.plugin.state.session import tag_of
from octlayers.plugin.state.view import SCAN
from octlayers.plugin.widgets import dialogs, docking, forms
from octlayers.plugin.widgets.choice import Choice
from octlayers.plugin.widgets.tasks import TaskBar, text_label
from octlayers.plugin.workspace import Workspace
from octlayers.training.evaluation import cross_validation_text
from octlayers.training.fine_tuning import fine_tuning_text, is_better

if TYPE_CHECKING:
    import napari


class TrainPanel(forms.Tab):
    """Collects labelled scans, trains in the background and shows the cross-validated error."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(Workspace.of(napari_viewer))
        self.examples: list[LabelledScan] = []
        self.listing = forms.listing(60)
        self.healthy = CheckBox(text="The scans that I add next are healthy")
        self.appearance = Choice(("gaussian", "network"))
        self.folds = SpinBox(value=3, min=2, max=20)
        self.steps = SpinBox(value=6000, min=10, max=10**6, step=1000)
        self._form = forms.form(
            ("", self.healthy.native),
            ("Appearance", self.appearance),
            ("Folds", self.folds.native),
            ("Network steps", self.steps.native),
        )
        self.add_button = forms.button("Add open scan", self.add_current)
        self.train_button = forms.button("Train and save…", self.train)
        self.learn_button = forms.button(
            "Learn from my corrections…",
            self.learn,
            "Fine-tune the chosen network on the corrected scans that are open or under review, "
            "and on those in the list. It takes a few minutes.",
        )
        self.task, self.report = TaskBar(), QPlainTextEdit()
        self.report.setReadOnly(True)
        self.report.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.scan_name = text_label()
        for widget in (
            self.scan_name,
            text_label(
                "An open scan brings its corrected B-scans, and the lines that you drew in visible "
                "Shapes layers. Name each such layer after its boundary."
            ),
            forms.row(
                self.add_button,
                forms.button("Add files…", self.add_files),
                forms.button("Remove", self.remove),
            ),
            self.listing,
            self._form,
            forms.row(self.train_button, self.learn_button),
            self.task,
            self.report,
        ):
            self.column.addWidget(widget)
        docking.when_docked(self, docking.share_the_side)

    def refresh(self) -> None:
        layer = self.workspace.layer
        self.scan_name.setText(f"Open scan: {layer.name if layer else 'none'}")

    def add_current(self) -> None:
        """Add the current scan with its result and drawn lines."""
        display = self.workspace.need_current()
        scan, result = display.session.need_scan(), display.session.result
        drawn: dict[str, np.ndarray] = {}
        for layer in self.viewer.layers:
            if isinstance(layer, Shapes) and layer.visible and tag_of(layer.metadata) is None:
                drawn |= drawn_curves(layer, display.layers[SCAN], scan.data.shape)
        curves = {}
        if result is not None:
            rows = from_result(scan, result).boundaries
            if drawn:  # the B-scans drawn on count as checked, like the corrected ones
                touched = np.asarray(np.isfinite(list(drawn.values())).any(axis=(0, 2)))
                rows = np.where(
                    touched[:, None, None],
                    result.boundaries,
                    rows if result.edits.bscans else np.nan,
                )
            curves = {
                name: rows[:, index]
                for index, name in enumerate(result.names)
                if np.isfinite(rows[:, index]).any()
            }
        for name, curve in drawn.items():
            curves[name] = np.where(np.isnan(curve), curves.get(name, np.nan), curve)
        if not curves:
            raise InputError(
                "This scan has no labels. Segment and correct it, or draw lines in a Shapes layer."
            )
        self._add(display.session.name, LabelledScan(scan, *stacked(curves)))

    def add_files(self) -> None:
        """Add scans that have labels in them or beside them."""
        for path in dialogs.ask_files(self, "Labelled scans"):
            self._add(Path(display_name(path)).name, octlayers.read_labelled(path))

    def remove(self) -> None:
        """Drop the selected scan from the list."""
        if (row := self.listing.currentRow()) >= 0:
            self.listing.takeItem(row)
            del self.examples[row]

    def train(self) -> None:
        """Ask where to save the model, train it, and make it the chosen one."""
        if not self.examples:
            raise InputError("Add one or more labelled scans first.")
        path = self._ask_path()
        examples, appearance = list(self.examples), self.appearance.value
        options = {"name": Path(path).stem, "folds": self.folds.value, "steps": self.steps.value}

        def work(progress: Progress) -> Model:
            model = octlayers.train(examples, appearance, progress=progress, **options)
            model.save(path)
            return model

        def done(model: Model) -> None:
            text = cross_validation_text(model.card) or "One B-scan is too few to cross-validate."
            self._choose(path, model, text)

        if path:
            self.task.run(work, done)

    def learn(self) -> None:
        """Ask where to save the model, fine-tune it, and choose it if it has become better."""
        sessions = [one for one in self.workspace.displays if one.scan and one.result]
        results = [(one.need_scan(), one.need_result()) for one in sessions]
        corrected = [from_result(scan, one) for scan, one in results if one.edits.bscans]
        listed, study, base = list(self.examples), self.workspace.study, self.workspace.model
        if not (corrected or listed or study):
            raise InputError("Correct two or more B-scans first, or add labelled scans.")
        if not (path := self._ask_path()):
            return

        def work(progress: Progress) -> Model:
            reviewed = (from_result(*pair) for pair in (study.corrected() if study else ()))
            examples = {}  # by scan: the open one has the latest corrections
            for one in chain(reviewed, listed, corrected):
                progress(0.0)
                examples[one.scan.fingerprint()] = one.select(one.labelled)
            name = Path(path).stem
            model = octlayers.fine_tune(list(examples.values()), base, name=name, progress=progress)
            model.save(path)
            return model

        def done(model: Model) -> None:
            if is_better(model.card):
                self._choose(path, model, fine_tuning_text(model.card))
            else:
                self.report.setPlainText(f"{fine_tuning_text(model.card)}\nIt was not chosen.")

        self.report.clear()
        self.task.run(work, done)

    def _ask_path(self) -> str:
        folder, kinds = self.workspace.folder, {".npz": "Model"}
        return keeping.ask_save_path(self, folder, "model", kinds, is_model=True)

    def _choose(self, path: str, model: Model, text: str) -> None:
        self.report.setPlainText(f"{text}\n{model.name} is now the chosen model.")
        self.workspace.model = path
        self.workspace.changed.emit()

    def _add(self, name: str, example: LabelledScan) -> None:
        self.examples.append(replace(example, healthy=self.healthy.value))
        kind = "healthy" if self.healthy.value else "diseased"
        self.listing.addItem(
            f"{name}: {len(example.names)} boundaries on {len(example.labelled)} B-scans, {kind}"
        )
