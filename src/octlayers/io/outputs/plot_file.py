"""A figure as a picture file, with the stamp in a field that its format has."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from octlayers.core.files import PathLike, check_extension
from octlayers.figures.lettering import find_letters
from octlayers.io import stamp

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EXTENSIONS = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")
_DPI = 120
_METADATA_KEYS = {".png": "Comment", ".pdf": "Keywords", ".svg": "Description", ".eps": "Creator"}


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write atomically, in the format that the extension names."""
    fields = _with_stamp(check_extension(Path(path), EXTENSIONS))
    find_letters(figure)
    with stamp.stamping(path) as temporary, temporary.open("wb") as file:
        figure.savefig(file, dpi=_DPI, **fields)


def _with_stamp(kind: str) -> dict[str, Any]:
    """The arguments of ``savefig`` for a file with this extension."""
    from PIL import ExifTags, Image

    text, named = stamp.blank("plot"), {"format": kind.removeprefix(".")}
    if kind in _METADATA_KEYS:
        return {**named, "metadata": {_METADATA_KEYS[kind]: text}}
    if kind in (".tif", ".tiff"):
        return {**named, "pil_kwargs": {"software": text}}
    exif = Image.Exif()
    exif[ExifTags.Base.Software] = text
    return {**named, "pil_kwargs": {"exif": exif}}
