"""Save a result through napari's File menu."""

from __future__ import annotations

from typing import Any

import octlayers
from octlayers.core.errors import InputError
from octlayers.plugin.session import tag_of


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
    octlayers.export(session.need_result(), path, session.scan)
    return [path]
