"""Retinal layer boundaries in OCT scans, with calibrated uncertainty.

Importing this loads no heavy library: each function's module is imported on first use.
"""

from collections.abc import Iterable
from importlib import import_module
from typing import TYPE_CHECKING, Any

from octlayers.core.errors import Cancelled, InputError, OrientationError
from octlayers.core.geometry import Geometry
from octlayers.core.labels import LabelledScan
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation, load_segmentation
from octlayers.core.version import __version__ as __version__

if TYPE_CHECKING:
    from octlayers.analysis.change.comparison import compare
    from octlayers.analysis.slabs import flatten, slab
    from octlayers.analysis.thickness import measure
    from octlayers.inference.correction.points import correct, remove_corrections, reset_bscan
    from octlayers.inference.segment import segment
    from octlayers.io.export import export, export_scan
    from octlayers.io.labels.label_files import read_labelled
    from octlayers.io.reader import read
    from octlayers.model.loading import load_model
    from octlayers.training.evaluation import evaluate
    from octlayers.training.fine_tuning import fine_tune
    from octlayers.training.trainer import train

__all__ = [
    "Cancelled",
    "Geometry",
    "InputError",
    "LabelledScan",
    "OrientationError",
    "Scan",
    "Segmentation",
    "compare",
    "correct",
    "evaluate",
    "export",
    "export_scan",
    "fine_tune",
    "flatten",
    "load_model",
    "load_segmentation",
    "measure",
    "read",
    "read_labelled",
    "remove_corrections",
    "reset_bscan",
    "segment",
    "slab",
    "train",
]

_MODULES = {
    "compare": "analysis.change.comparison",
    "correct": "inference.correction.points",
    "evaluate": "training.evaluation",
    "export": "io.export",
    "export_scan": "io.export",
    "fine_tune": "training.fine_tuning",
    "flatten": "analysis.slabs",
    "load_model": "model.loading",
    "measure": "analysis.thickness",
    "read": "io.reader",
    "read_labelled": "io.labels.label_files",
    "remove_corrections": "inference.correction.points",
    "reset_bscan": "inference.correction.points",
    "segment": "inference.segment",
    "slab": "analysis.slabs",
    "train": "training.trainer",
}


def _rescored(result: Segmentation, bscans: Iterable[int], was_circle: bool) -> Segmentation:
    return import_module("octlayers.inference.scores").rescored(result, bscans, was_circle)


Segmentation._rescored = _rescored


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'octlayers' has no attribute {name!r}")
    return getattr(import_module(f"octlayers.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
