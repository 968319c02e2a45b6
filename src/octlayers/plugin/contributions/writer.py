"""Save a result through napari's File menu."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import napari

import octlayers
from octlayers.core.errors import InputError
from octlayers.core.files import display_name, extension
from octlayers.io.outputs.guard import loss
from octlayers.plugin.state import confirm
from octlayers.plugin.state.session import tag_of


def write_layer(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Write the result behind one of our boundary layers, in the format of the extension."""
    return write_layers(path, [(data, attributes, "shapes")])


def write_layers(path: str, layers: list[tuple[Any, dict[str, Any], str]]) -> list[str]:
    """Write the one result that the layers belong to."""
    tags = [tag_of(attributes.get("metadata", {})) for _, attributes, _ in layers]
    sessions = {tag.session for tag in tags if tag and tag.session.result}
    if len(sessions) != 1:
        raise InputError(
            "Select the boundaries of one segmented OCT scan to save it in this format."
        )
    (session,) = sessions
    result = session.need_result()
    if reason := loss(path, result, with_scan=session.scan is not None):
        has_window = napari.current_viewer() is not None
        if not (has_window and confirm.may_replace(None, path, reason)):
            raise InputError(f"{display_name(path)} was not replaced: it {reason}.")
    octlayers.export(result, path, session.scan)
    if extension(Path(path)) == ".npz":
        session.mark_saved(result)
    return [path]
