"""Save a result through napari's File menu, with any other layers that were chosen with it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import napari
import npe2
from napari.utils.notifications import show_info, show_warning

import octlayers
from octlayers.core.errors import InputError
from octlayers.core.files import display_name, extension, replacing
from octlayers.io.outputs.guard import loss
from octlayers.plugin.layers.layer_data import LayerData
from octlayers.plugin.notices import inert
from octlayers.plugin.state import confirm
from octlayers.plugin.state.session import Session, tag_of

_PLAIN_FORMATS = {"image": ".tif", "labels": ".tif", "points": ".csv", "shapes": ".csv"}


def write_layer(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """As ``write_layers``, for one Shapes layer."""
    return write_layers(path, [(data, attributes, "shapes")])


def write_layers(path: str, layers: list[LayerData]) -> list[str]:
    """Write the one result that the layers belong to, in the format of the extension.

    The user's own layers go into files beside it. If there are only such, napari writes them.
    """
    sessions = results_in(layers)
    if not sessions:
        try:
            return npe2.write(path, [*layers], plugin_name="napari")
        except ValueError:
            raise InputError(
                "None of these layers is of a segmented OCT scan, so choose another format."
            ) from None
    if len(sessions) > 1:
        raise InputError(
            "These layers are of several scans, and a file holds one. Select those of one scan, "
            "or choose Save to Folder."
        )
    target = Path(path if extension(Path(path)) else f"{path}.npz")
    stem = target.name[: -len(extension(target))]
    return [_write_result(target, sessions[0]), *_write_others(target.parent, f"{stem}_", layers)]


def write_folder(path: str, layers: list[LayerData]) -> list[str]:
    """Write a file for each result, and one for each other layer."""
    folder, sessions = Path(path), results_in(layers)
    names = _file_names([(f"{session.name}_layers", ".npz") for session in sessions])
    written = [_write_result(folder / name, one) for name, one in zip(names, sessions, strict=True)]
    return [*written, *_write_others(folder, "", layers)]


def results_in(layers: Sequence[LayerData]) -> list[Session]:
    """The sessions whose results the layers show."""
    return list(dict.fromkeys(filter(None, map(_session_of, layers))))


def check_loss(path: Path, **content: Any) -> None:
    """Raise ``InputError`` if the guard would keep a file, unless the user gives it up."""
    if reason := loss(path, **content):
        has_window = napari.current_viewer() is not None
        if not (has_window and confirm.may_replace(None, str(path), reason)):
            raise InputError(f"{display_name(path)} was not replaced: it {reason}.")


def _session_of(layer: LayerData) -> Session | None:
    tag = tag_of(layer[1].get("metadata", {}))
    return tag.session if tag and tag.session.result else None


def _write_result(path: Path, session: Session) -> str:
    result = session.need_result()
    check_loss(path, result=result, with_scan=session.scan is not None)
    octlayers.export(result, path, session.scan)
    if extension(path) == ".npz":
        session.mark_saved(result)
    return str(path)


def _write_others(folder: Path, prefix: str, layers: list[LayerData]) -> list[str]:
    """Let napari write each layer that no result holds, and tell the user what became of it."""
    others = [layer for layer in layers if _session_of(layer) is None]
    names = _file_names(
        [(prefix + one[1]["name"], _PLAIN_FORMATS.get(one[2], "")) for one in others]
    )
    written, failed = [], []
    for layer, name in zip(others, names, strict=True):
        try:
            if layer[2] not in _PLAIN_FORMATS:
                raise InputError(f"napari has no format for a layer of {layer[2]}.")
            check_loss(folder / name)
            with replacing(folder / name) as temporary:
                if not npe2.write(str(temporary), [layer], plugin_name="napari"):
                    raise InputError("It holds nothing that napari can write.")
            written.append(str(folder / name))
        except ValueError as error:
            failed.append(f"The layer {layer[1]['name']} was not saved. {error}")
    if written:
        show_info(inert(f"Your own layers are in {', '.join(Path(one).name for one in written)}."))
    for text in failed:
        show_warning(inert(text))
    return written


def _file_names(wanted: Sequence[tuple[str, str]]) -> list[str]:
    """For each stem and extension, a name of its own that any system allows."""
    names: list[str] = []
    for stem, kind in wanted:
        stem = re.sub(r'[\x00-\x1f<>:"/\\|?*]', "_", stem)
        while f"{stem}{kind}".lower() in map(str.lower, names):
            stem += "_"
        names.append(f"{stem}{kind}")
    return names
