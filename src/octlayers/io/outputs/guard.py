"""What every command and dialog asks before it replaces a file.

A file may be replaced unasked only if it is an output that can be made again: a result that
holds nobody's work, or an export whose stamp shows that it is unchanged.
Whatever is unknown or damaged may be someone's only copy.
"""

from __future__ import annotations

import stat
from collections.abc import Iterable
from pathlib import Path

from octlayers.core import archive
from octlayers.core.edits import Edits, differing
from octlayers.core.errors import InputError
from octlayers.core.files import PathLike, display_name, extension
from octlayers.core.result_file import holds_scan, is_result
from octlayers.core.segmentation import Segmentation, load_segmentation
from octlayers.io import stamp

_FOREIGN = "is not an untouched output of octlayers, so it may be a scan, labels or your own work"


def check_replace(
    path: PathLike,
    result: Segmentation | None = None,
    *,
    with_scan: bool = False,
    is_model: bool = False,
    inputs: Iterable[PathLike] = (),
    force: bool = False,
) -> None:
    """Raise ``InputError`` if writing there would lose something: see ``loss``.

    ``force`` allows that, except for the ``inputs`` from which the output is being made.
    """
    path = Path(path)
    if not path.exists():
        return
    name = display_name(path)
    if not path.is_file():
        raise InputError(f"{name}: this is not a file. Choose another name.")
    if any(Path(one).exists() and path.samefile(one) for one in inputs):
        raise InputError(f"{name}: this is one of the inputs. Choose another name.")
    if not force and (reason := loss(path, result, with_scan=with_scan, is_model=is_model)):
        raise InputError(f"{name}: it {reason}. Choose another name, or add --force to replace it.")


def loss(
    path: PathLike,
    result: Segmentation | None = None,
    *,
    with_scan: bool = False,
    is_model: bool = False,
) -> str | None:
    """Why the file at ``path`` should stay, as the rest of a sentence on it, or None.

    What would take its place is a ``result``, saved ``with_scan`` or without, or a model,
    or else a table or a plot.
    """
    path = Path(path)
    try:
        if not path.exists():
            return None
        if not path.stat().st_mode & (stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH):
            return "is read-only"
        if path.stat().st_size == 0:
            return None
        if is_result(path):
            successor = result if extension(path) == ".npz" else None
            return _result_loss(path, successor, with_scan)
        if extension(path) == ".npz" and "healthy_scores" in archive.npz_keys(path):
            return None if is_model else "is a trained model"
        if not stamp.is_untouched(path):
            return _FOREIGN
        if extension(path) == ".eye":
            is_same = result and stamp.eyepy_fingerprint(path) == result.scan_fingerprint
            return None if is_same else "holds the pixels of another scan, which would be lost"
        return "holds a scan's pixels, which would be lost" if stamp.is_scan(path) else None
    except Exception:
        return "cannot be read, so it may hold a scan or your own work"


def same_scan(one: Segmentation, other: Segmentation) -> bool:
    """Whether two results were made from the same pixels."""
    return (one.scan_shape, one.scan_fingerprint) == (other.scan_shape, other.scan_fingerprint)


def _result_loss(path: Path, new: Segmentation | None, with_scan: bool) -> str | None:
    old = load_segmentation(path)
    heir = new if new is not None and same_scan(old, new) else None
    whose = " of another scan" if new is not None and heir is None else ""
    if lost := _edits_lost(old.edits, heir):
        return f"holds {lost.in_words()}{whose}, which would be lost"
    if holds_scan(path) and not (heir and with_scan):
        return f"holds the pixels{whose or ' of its scan'}, which would be lost"
    if heir and (dropped := int((old.segmented & ~heir.segmented).sum())):
        return f"holds {dropped} other segmented B-scans, which would be lost"
    return None


def _edits_lost(edits: Edits, heir: Segmentation | None) -> Edits:
    """Those that the heir lacks. A fact of which the user has since said otherwise is not lost."""
    if heir is None:
        return edits
    kept = heir.edits
    points = set(kept.corrections)
    restated = {*kept.facts, *heir.facts_as_read.given}
    return Edits(
        tuple(point for point in edits.corrections if point not in points),
        None if edits.fovea == kept.fovea else edits.fovea,
        {n: value for n, value in differing(edits.facts, heir.facts).items() if n not in restated},
        {bscan: one for bscan, one in edits.painted.items() if one != kept.painted.get(bscan)},
        tuple(stroke for stroke in edits.strokes if stroke not in kept.strokes),
    )
