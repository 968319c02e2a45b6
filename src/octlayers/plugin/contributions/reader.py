"""The reader and the sample."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import napari
from napari.utils.notifications import show_warning

import octlayers
from octlayers.core.files import display_stem
from octlayers.core.result_file import holds_scan, is_result
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation
from octlayers.io.beside import scan_beside
from octlayers.io.reader import list_series
from octlayers.io.recognise import is_scan
from octlayers.plugin.contributions.saving import steer_saving
from octlayers.plugin.layers.layer_data import LayerData
from octlayers.plugin.layers.opening import session_layers
from octlayers.plugin.notices import inert, input_warnings
from octlayers.plugin.state.session import TURNING, Session
from octlayers.training.phantom import sample_path, second_visit, with_sample_fundus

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
    name = display_stem(path)
    folder = None if path == sample_path() else path.resolve().parent
    if is_result(path):
        return _result_layers(name, path)
    series = [options.pop("series", None)]
    if series == [None] and len(lines := list_series(path)) > 1:
        series = _ask_series(lines)
    layers, turning = [], {name: options.pop(name, None) for name in TURNING}
    for number in series:
        title = name if number is None else f"{name} series {number}"
        with input_warnings() as told:
            scan = octlayers.read(path, series=number, **turning)
        scan = with_sample_fundus(scan) if path == sample_path() else scan
        layers += open_session(title, scan, told=told, given=options, folder=folder)
    return layers or _NO_LAYERS


def sample() -> list[Any]:
    """The phantom."""
    return read_layers(sample_path())


def later_sample() -> list[Any]:
    """The phantom at its second visit."""
    return open_session("phantom, second visit", second_visit().scan)


def open_session(
    name: str,
    scan: Scan | None,
    result: Segmentation | None = None,
    told: Sequence[str] = (),
    given: dict[str, Any] | None = None,
    folder: Path | None = None,
) -> list[LayerData]:
    """The layers of a new session. A scan joins its result, if that is open without it.

    ``told`` is what reading warned of, and ``given`` what the user says of the scan.
    """
    steer_saving()
    workspace = _workspace()
    orphan = workspace.orphan_of(scan) if workspace and scan and result is None else None
    session = Session(name, scan, orphan.result if orphan else result, told, folder)
    if given := {key: value for key, value in (given or {}).items() if value is not None}:
        session.adjust(**given)
    if workspace and orphan:
        session.saved = orphan.saved
        orphan.mark_saved(orphan.need_result())  # its work goes on in the new session
        workspace.close(orphan)
    if workspace and session.result:
        workspace.viewer.dims.ndisplay = 2
    for text in dict.fromkeys((*told, *session.described.notes, *session.conflicts())):
        show_warning(inert(text))
    return session_layers(session)


def _workspace() -> Workspace | None:
    """The current viewer's, which must exist before our layers arrive there."""
    viewer = napari.current_viewer()
    if viewer is None:
        return None
    from octlayers.plugin.workspace import Workspace

    return Workspace.of(viewer)


def _result_layers(name: str, path: Path) -> list[Any]:
    """Show a result on the scan that it holds, on an open one, or on one that lies beside it."""
    result, folder = octlayers.load_segmentation(path), path.resolve().parent
    if holds_scan(path):
        return open_session(name, octlayers.read(path), result, folder=folder)
    workspace = _workspace()
    if session := workspace and workspace.matching(result.scan_shape, result.scan_fingerprint):
        if session.result is None:
            session.open_result(result)
            return _NO_LAYERS
        return open_session(name, session.scan, result, folder=folder)
    return open_session(name, scan_beside(path, result), result, folder=folder)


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
