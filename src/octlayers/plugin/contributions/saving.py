"""Steer every way in which napari saves, so that none loses a result.

napari picks a writer by the types of the layers and by the extension. To it, a scan with its
corrections is an image like any other, and a manifest cannot say otherwise. So the two functions
through which all its saving passes are wrapped. Other people's layers pass through unchanged.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

from napari.plugins import _npe2
from npe2 import PluginManager

from octlayers.core.files import extension
from octlayers.core.result_file import is_result
from octlayers.io.export import EXPORT_FORMATS
from octlayers.plugin import PLUGIN
from octlayers.plugin.contributions import writer as ours
from octlayers.plugin.state.session import tag_of
from octlayers.plugin.state.view import BOUNDARIES


@cache
def steer_saving() -> None:
    """Wrap napari's saving, once."""
    _npe2.write_layers = partial(_write, _npe2.write_layers)
    _npe2.file_extensions_string_for_layers = partial(
        _formats, _npe2.file_extensions_string_for_layers
    )


def _formats(napari_formats: Callable[..., Any], layers: Sequence[Any]) -> tuple[str, list[Any]]:
    """The dialog's filters with their writers. Ours are offered for a result alone, and first."""
    text, writers = napari_formats(layers)
    filters = zip((text or "").split(";;"), writers, strict=False)
    offered = [(title, writer) for title, writer in filters if not _is_ours(writer)]
    if any((tag := tag_of(layer.metadata)) and tag.session.result for layer in layers):
        *_, writer = PluginManager.instance().get_manifest(PLUGIN).contributions.writers or []
        offered[:0] = [
            (
                f"OCT Layers: {title} (*{kind})",
                writer.model_copy(update={"filename_extensions": [kind]}),
            )
            for kind, title in EXPORT_FORMATS.items()
        ]
    return ";;".join(title for title, _ in offered), [writer for _, writer in offered]


def _write(
    napari_write: Callable[..., tuple[list[str], str]],
    path: Any,
    layers: list[Any],
    plugin_name: str | None = None,
    writer: Any = None,
) -> tuple[list[str], str]:
    """In place of napari's own: ``writer`` is that of the dialog's filter."""
    path, data = os.fspath(path), [layer.as_layer_data_tuple() for layer in layers]
    kind, has_result = extension(Path(path)), bool(ours.results_in(data))
    if (
        has_result
        and _is_ours(writer)
        and kind not in EXPORT_FORMATS
        and not _is_known(layers, path)
    ):
        path += (kind := writer.filename_extensions[0])
    to_folder = not writer.filename_extensions if writer else not kind and len(layers) > 1
    if has_result and to_folder and kind != ".npz":
        return ours.write_folder(path, data), PLUGIN
    if has_result and _means_result(kind, layers, plugin_name, writer):
        return ours.write_layers(path, data), PLUGIN
    if is_result(Path(path)) or (not to_folder and any(tag_of(one.metadata) for one in layers)):
        ours.check_loss(Path(path))
    if has_result and _is_ours(writer):
        return napari_write(path, layers, "napari", None)
    return napari_write(path, layers, plugin_name, writer)


def _means_result(kind: str, layers: list[Any], plugin_name: str | None, writer: Any) -> bool:
    """Whether to write the result, and not the layer's own pixels or points.

    An ``.npz`` file always gets it, since that holds the pixels too.
    """
    if kind == ".npz" or plugin_name == PLUGIN or not (kind or plugin_name or writer):
        return True
    if kind not in EXPORT_FORMATS or plugin_name:
        return False
    if writer and not _is_ours(writer):
        return kind not in writer.filename_extensions
    if writer and kind in writer.filename_extensions:
        return True
    tag = tag_of(layers[0].metadata)
    return kind not in (".tif", ".tiff") or len(layers) > 1 or bool(tag and tag.role == BOUNDARIES)


def _is_ours(writer: Any) -> bool:
    return writer is not None and bool(writer.command.startswith(PLUGIN))


def _is_known(layers: list[Any], path: str) -> bool:
    """Whether a name ends in an extension in which some writer takes these layers."""
    kinds = [type(layer).__name__.lower() for layer in layers]
    return bool(Path(path).suffix and PluginManager.instance().get_writer(path, kinds)[0])
