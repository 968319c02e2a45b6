"""List a folder as its owner sees it."""

import glob
import os
import re
from pathlib import Path

_CLUTTER = {"thumbs.db", "desktop.ini", "__macosx", "dicomdir"}
_LABELS = re.compile(
    r"_(labels|mask)(\.\w+)+$|_coordinates\.mat$|_surfaces_iowa\.xml$", re.IGNORECASE
)
_OUTLINES = re.compile(r"(.+)_(fluid|cyst|drusen)(\.\w+)+", re.IGNORECASE)


def is_named_as_labels(file: Path) -> bool:
    """Whether a file has one of the names under which labels lie beside their scan."""
    if outline := _OUTLINES.fullmatch(file.name):  # a scan may be named after its disease
        return any(file.parent.glob(f"{glob.escape(outline[1])}.*"))
    return bool(_LABELS.search(file.name))


def is_clutter(path: Path) -> bool:
    """Whether a file is hidden, or one that operating systems and exporters leave behind."""
    return path.name.startswith(".") or path.name.lower() in _CLUTTER


def is_loop(path: Path) -> bool:
    """Whether this is a link to a folder in which it lies, so that following it never ends."""
    if not os.path.islink(path):  # noqa: PTH114  (pathlib raises in an unreadable folder)
        return False
    target = os.path.realpath(path)
    return any(Path(os.path.realpath(above)).is_relative_to(target) for above in path.parents)


def natural_key(path: Path) -> list[tuple[int, str]]:
    """Sorts 2.png before 10.png."""
    parts = re.split(r"([0-9]+)", path.name.lower())
    return [(int(part), "") if index % 2 else (0, part) for index, part in enumerate(parts)]


def listing(folder: Path) -> list[Path]:
    """A folder's entries in natural order, without clutter."""
    return sorted((path for path in folder.iterdir() if not is_clutter(path)), key=natural_key)
