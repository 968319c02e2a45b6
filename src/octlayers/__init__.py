"""Retinal layer boundaries in OCT scans, with calibrated uncertainty.

Importing this loads no heavy library: each function's module is imported on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from octlayers.errors import Cancelled, InputError, OrientationError
from octlayers.labels import LabelledScan
from octlayers.scan import Scan
from octlayers.segmentation import Segmentation

if TYPE_CHECKING:
    from octlayers.analysis.evaluation import evaluate
    from octlayers.analysis.thickness import measure
    from octlayers.correction import correct
    from octlayers.io.export import export
    from octlayers.io.label_files import read_labelled
    from octlayers.io.reader import read
    from octlayers.io.results import load_segmentation
    from octlayers.model.loading import load_model
    from octlayers.pipeline import segment
    from octlayers.training.trainer import train

__version__ = "0.1.0"
__all__ = [
    "Cancelled",
    "InputError",
    "LabelledScan",
    "OrientationError",
    "Scan",
    "Segmentation",
    "correct",
    "evaluate",
    "export",
    "load_model",
    "load_segmentation",
    "measure",
    "read",
    "read_labelled",
    "segment",
    "train",
]

_MODULES = {
    "correct": "correction",
    "evaluate": "analysis.evaluation",
    "export": "io.export",
    "load_model": "model.loading",
    "load_segmentation": "io.results",
    "measure": "analysis.thickness",
    "read": "io.reader",
    "read_labelled": "io.label_files",
    "segment": "pipeline",
    "train": "training.trainer",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'octlayers' has no attribute {name!r}")
    return getattr(import_module(f"octlayers.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
