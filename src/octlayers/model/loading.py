"""Find and open models: bundled ones, our files and the authors'."""

from __future__ import annotations

import hashlib
import os
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from weakref import WeakValueDictionary

from octlayers.core import archive
from octlayers.core.boundaries import OS_RPE_EDGES
from octlayers.core.errors import InputError
from octlayers.core.files import reading
from octlayers.model import store
from octlayers.model.authors import read_model
from octlayers.model.model import Model

DEFAULT_MODEL = "macula"
BUNDLED_MODELS = ("macula", "gaussian")
# The default model with OS-RPE on the same edge in every scan, as a study wants it.
_HELD_TO_EDGE = {f"{DEFAULT_MODEL}-{edge}": edge for edge in OS_RPE_EDGES}
MODEL_NAMES = (*BUNDLED_MODELS, *_HELD_TO_EDGE)
ModelLike = Model | str | os.PathLike[str] | None

_seen: WeakValueDictionary[str, Model] = WeakValueDictionary()


def load_model(model: ModelLike = None) -> Model:
    """Open a bundled model by name, a file from ``train``, or one of the authors' ``.mat`` files.

    None is the default model. A file is read again only when it has changed.
    """
    if isinstance(model, str) and model in _HELD_TO_EDGE:
        model = _held_to_edge(load_model(DEFAULT_MODEL), model)
    elif not isinstance(model, Model):
        name = DEFAULT_MODEL if model is None else model
        bundled = name in BUNDLED_MODELS
        path = Path(__file__).parent / "bundled" / f"{name}.npz" if bundled else Path(name)
        if not path.exists():
            raise InputError(
                f"{path}: there is no such model file. "
                f"The bundled models are {', '.join(MODEL_NAMES)}."
            )
        with reading(path, "model"):
            status = path.stat()
            model = _read(path.resolve(), status.st_mtime_ns, status.st_size)
    _seen[model.checksum] = model
    return model


def model_at_hand(name: str, checksum: str) -> Model | None:
    """The very model that made a result, if it is bundled or this process has it."""
    model = _seen.get(checksum) or (load_model(name) if name in MODEL_NAMES else None)
    return model if model and model.checksum == checksum else None


def model_behind(name: str, checksum: str) -> Model:
    """The model that made a result, if this process has it, or else the bundled one so named."""
    if model := _seen.get(checksum):
        return model
    if name in MODEL_NAMES:
        return load_model(name)
    raise InputError(
        f"This result was made with the model {name}, which is not loaded. "
        "Open its file with load_model, or choose it in the widget."
    )


@lru_cache(maxsize=len(_HELD_TO_EDGE))
def _held_to_edge(model: Model, name: str) -> Model:
    """It gives other results than ``model``, so it has a name and a checksum of its own."""
    held = replace(model.following(_HELD_TO_EDGE[name]), name=name)
    vars(held)["checksum"] = hashlib.sha256(f"{model.checksum} {name}".encode()).hexdigest()
    return held


@lru_cache(maxsize=6)
def _read(path: Path, modified: int, size: int) -> Model:
    if path.suffix.lower() == ".mat":
        model = read_model(path)
    else:
        model = Model(**vars(store.from_arrays(archive.read_npz(path))))
    vars(model)["checksum"] = hashlib.sha256(path.read_bytes()).hexdigest()
    return model
