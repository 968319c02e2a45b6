"""The reader and the sample."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import napari
from napari.utils.notifications import show_warning

import octlayers
from octlayers.core.errors import InputError
from octlayers.core.files import display_name, extension
from octlayers.core.result_file import holds_scan, is_result
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation, check_match
from octlayers.io.folders import listing
from octlayers.io.reader import FORMATS, list_series
from octlayers.io.recognise import is_scan
from octlayers.io.scan_options import read_noting_conflicts
from octlayers.plugin import display, layer_data
from octlayers.plugin.layer_data import LayerData
from octlayers.plugin.session import Session
from octlayers.training.phantom import sample_path

if TYPE_CHECKING:
    from octlayers.plugin.workspace import Workspace


_NO_LAYERS: list[Any] = [(None,)]  # tells napari that the file was read, but adds no layer


def get_reader(path: str | list[str]) -> Callable[[Any], list[Any]] | None:
    """Claim OCT scans and our results. Other pictures and arrays stay napari's business."""
    paths = [Path(one) for one in ([path] if isinstance(path, str | Path) else path)]
    if len(paths) == 1 and (is_result(paths[0]) or is_scan(paths[0])):
        return read_layers
    return None


def read_layers(path: Any, **options: Any) -> list[Any]:
    """A scan's layer, one for each of its series, or a result's layers."""
    path = Path(path if isinstance(path, str | Path) else path[0])
    name = Path(display_name(path)).name.removesuffix(
        path.name[len(path.name) - len(extension(path)) :]
    )
    if is_result(path):
        return _result_layers(name, path)
    series = [options.pop("series", None)]
    if series == [None] and len(lines := list_series(path)) > 1:
        series = _ask_series(lines)
    layers = []
    for number in series:
        title = name if number is None else f"{name} series {number}"
        scan, conflicts = read_noting_conflicts(path, series=number, **options)
        for text in conflicts:
            show_warning(text)
        layers += session_layers(title, scan)
    return layers or _NO_LAYERS


def sample() -> list[Any]:
    """The phantom."""
    return read_layers(sample_path())


def session_layers(
    name: str, scan: Scan | None, result: Segmentation | None = None
) -> list[LayerData]:
    """The layers of a new session. Without a scan, a picture of the tissue layers stands in."""
    workspace = _workspace()
    if workspace and scan and result is None:
        result = workspace.take_orphan(scan)
    session = Session(name, scan, result)
    if result is None:
        assert scan is not None
        return [display.tagged(layer_data.scan_image(scan), session, display.SCAN, {})]
    if scan:
        session.original = session.scan = scan = scan.replace(
            spacing_um=result.spacing_um,
            laterality=result.laterality,
            positions_um=result.positions_um,
            sources=scan.sources,
        )
    layers = {
        display.SCAN: layer_data.scan_image(scan) if scan else layer_data.tissue(result, "image"),
        display.PROBABILITY: layer_data.probability(result),
        display.SPREAD: layer_data.spread(result),
        display.BOUNDARIES: layer_data.boundary_paths(result, range(len(result.boundaries))),
    }
    if len(result.corrections):
        layers["corrections"] = layer_data.corrections(result)
    if workspace:
        workspace.viewer.dims.ndisplay = 2
    geometry = layer_data.geometry(result.spacing_um, len(result.boundaries))
    return [display.tagged(data, session, role, geometry) for role, data in layers.items()]


def _workspace() -> Workspace | None:
    """The current viewer's, which must exist before our layers arrive there."""
    viewer = napari.current_viewer()
    if viewer is None:
        return None
    from octlayers.plugin.workspace import Workspace

    return Workspace.of(viewer)


def _result_layers(name: str, path: Path) -> list[Any]:
    """Show a result on the scan that it holds, on an open one, or on one that lies beside it."""
    result = octlayers.load_segmentation(path)
    if holds_scan(path):
        return session_layers(name, octlayers.read(path), result)
    workspace = _workspace()
    if session := workspace and workspace.matching(result.scan_shape, result.scan_fingerprint):
        if session.result is None:
            session.show(result)
            return _NO_LAYERS
        return session_layers(name, session.scan, result)
    stem = name.split(".")[0].lower()
    for file in listing(path.parent):
        if extension(file) in FORMATS and stem.startswith(file.name.split(".")[0].lower()):
            with suppress(InputError):
                scan = octlayers.read(file)
                check_match(scan, result)
                return session_layers(name, scan, result)
    return session_layers(name, None, result)


def _ask_series(lines: list[str]) -> list[Any]:
    """Let the user pick a series. Without a window, all are opened."""
    viewer = napari.current_viewer()
    if viewer is None:
        return list(range(len(lines)))
    from qtpy.QtWidgets import QInputDialog

    choices = [*(f"{number}: {line}" for number, line in enumerate(lines)), "All of them"]
    choice, accepted = QInputDialog.getItem(None, "OCT Layers", "Which series?", choices, 0, False)
    chosen = list(range(len(lines))) if choice == choices[-1] else [choices.index(choice)]
    return chosen if accepted else []
