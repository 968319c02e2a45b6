"""PNG, JPEG, BMP and TIFF: single pictures and stacks."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import fromstring

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.files import MAX_DEFLATE_RATIO, check_size, extension, head, reading
from octlayers.core.notes import Code, Note
from octlayers.core.scan import Scan
from octlayers.io.headers import known_um
from octlayers.io.pictures import false_colour

EXTENSIONS = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff")
_UNCOMPRESSED = 1  # TIFF's Compression tag
_WHITE_IS_ZERO, _PALETTE = 0, 3  # its PhotometricInterpretation tag
_LARGEST_PAGE_BYTES = 2**28  # of a page that is read only to see what it shows
# A grey picture may have this share of pixels whose channels differ by more than these levels,
# as JPEG's artefacts and a device's coloured marks do.
_COLOURED_SHARE, _COLOURED_LEVELS = 0.05, 12
_UNITS_UM = {"nm": 1e-3, "um": 1.0, "µm": 1.0, "μm": 1.0, "\\u00b5m": 1.0, "micron": 1.0,
             "microns": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6}  # fmt: skip


def read(path: Path) -> Scan:
    """Read one file, with the spacing of an ImageJ or OME TIFF."""
    return Scan.from_file(load(path), spacing(path), notes=notes(path))


def load(path: Path, *, indices: bool = False) -> np.ndarray:
    """A file's pages as grey (pages, rows, columns). ``indices`` keeps a palette's own values."""
    if not _is_tiff(path) or (not indices and shape(path)[0] == 1 and is_false_colour(path)):
        return _load_other(path, indices)[None]
    return _load_tiff(path, indices)


def spacing(path: Path) -> list[float] | None:
    """The spacing of an ImageJ or OME TIFF."""
    return _tiff_spacing(path) if _is_tiff(path) else None


def notes(path: Path) -> list[str]:
    """What the user should know of how a picture was read."""
    if not is_false_colour(path):
        return []
    return [Note(Code.FALSE_COLOUR)]


def stack(files: Sequence[Path], *, indices: bool = False) -> np.ndarray:
    """Join equally sized pictures."""
    pages: list[np.ndarray] = []
    for file in files:
        with reading(file, "picture"):
            pages.append(load(file, indices=indices))
            check_size((len(files), *pages[0].shape), pages[0].itemsize)
            if pages[-1].shape != pages[0].shape:
                raise InputError("its size differs from that of the other B-scans.")
    return np.concatenate(pages)


def shape(path: Path) -> tuple[int, int, int]:
    """(pages, rows, columns), from the header alone."""
    if _is_tiff(path):
        with _open_tiff(path) as tiff:
            page = tiff.pages.first
            return len(tiff.pages), page.imagelength, page.imagewidth
    with _open_other(path) as image:
        return 1, image.height, image.width


def is_grey(path: Path) -> bool:
    """Whether the first page has no colour to speak of."""
    colours = _colours(path)
    if colours is None:
        return True
    return bool(np.mean(np.ptp(colours[::4, ::4], axis=2) > _COLOURED_LEVELS) < _COLOURED_SHARE)


def has_true_colours(path: Path) -> bool:
    """Whether a file is one picture with any colour at all, and not by way of a palette."""
    if shape(path)[0] > 1 or (colours := _colours(path)) is None:
        return False
    with _open_other(path) as image:
        return image.mode != "P" and bool(np.ptp(colours, axis=2).any())


def load_rgb(path: Path) -> np.ndarray:
    """One picture as (rows, columns, 3)."""
    from PIL import ImageOps

    with _open_other(path) as image:
        return np.asarray(ImageOps.exif_transpose(image).convert("RGB"))


def is_false_colour(path: Path) -> bool:
    """Whether the first page is painted with a rainbow palette."""
    colours = _colours(path)
    return colours is not None and false_colour.is_rainbow(colours)


def _colours(path: Path) -> np.ndarray | None:
    """The first page as RGB, or None if it is stored in grey."""
    if _is_tiff(path):
        with _open_tiff(path) as tiff:
            page = tiff.pages.first
            has_colours = page.axes.endswith("S") or page.photometric == _PALETTE
            if not has_colours or page.bitspersample != 8:
                return None
    with _open_other(path) as image:
        is_coloured = image.mode in ("RGB", "RGBA", "P", "CMYK")
        return np.asarray(image.convert("RGB")) if is_coloured else None


def middle_page(path: Path) -> np.ndarray:
    """The middle page in grey, without reading the others."""
    if not _is_tiff(path) or (shape(path)[0] == 1 and is_false_colour(path)):
        return load(path)[0]
    with _open_tiff(path) as tiff:
        page = tiff.pages[len(tiff.pages) // 2].aspage()
        check_size(page.shape, 8, _LARGEST_PAGE_BYTES)
        try:
            pixels = _grey(page.asarray(), page.axes)[0]
        except ValueError:  # a compression that only Pillow decodes
            return np.asarray(load(path)[len(tiff.pages) // 2])
        return np.asarray(pixels if page.colormap is None else page.colormap[1][pixels])


def _is_tiff(path: Path) -> bool:
    return head(path, 4) in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def _open_other(path: Path) -> Any:
    from PIL import Image

    with warnings.catch_warnings():
        warnings.simplefilter("error", Image.DecompressionBombWarning)
        try:
            return Image.open(path, formats=("PNG", "JPEG", "BMP", "TIFF"))
        except (Image.DecompressionBombError, Image.DecompressionBombWarning):
            raise InputError("its header claims a picture far larger than any B-scan.") from None
        except Image.UnidentifiedImageError:
            raise InputError(
                f"it is not a {extension(path)} picture. Check its extension."
            ) from None


def _load_other(path: Path, indices: bool) -> np.ndarray:
    from PIL import ImageOps

    with _open_other(path) as image:
        upright = ImageOps.exif_transpose(image)
        if upright.mode[0] in "IF" or (indices and upright.mode == "P"):
            return np.asarray(upright)
        if upright.mode == "P":
            upright = upright.convert("RGBA")
        if upright.mode.startswith("RGB") and not indices:
            return false_colour.as_grey(np.asarray(upright)[..., :3])
        return np.asarray(upright.convert("L"))


def _open_tiff(path: Path) -> Any:
    import tifffile

    # It would log, and carry on with fewer pages; _load_tiff checks for that.
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    return tifffile.TiffFile(path, _multifile=False)


def _load_tiff(path: Path, indices: bool) -> np.ndarray:
    size = path.stat().st_size
    with _open_tiff(path) as tiff:
        first = tiff.pages.first
        plain = first.compression == _UNCOMPRESSED
        # Stacks written page by page come as one series per page.
        parts = [one for one in tiff.series if one.shape == tiff.series[0].shape]
        room = size * (1 if plain else MAX_DEFLATE_RATIO)
        check_size((len(parts), *parts[0].shape), first.bitspersample // 8 or 1, room)
        _check_pages(tiff, size)
        try:
            decoded = [one.asarray() for one in parts]
        except (ValueError, ImportError):  # how tifffile says that it lacks a codec
            if plain:
                raise
            data = _load_frames(path)
        else:
            data = np.concatenate(list(map(_grey, decoded, (one.axes for one in parts))))
        if len(data) < (tiff.imagej_metadata or {}).get("slices", 1):
            raise InputError("it is cut off: it holds fewer pages than its header names.")
        if first.photometric == _PALETTE and not indices:
            greys = first.colormap.mean(axis=0) * 255 / 65535  # a TIFF's palette has 16 bits
            return np.asarray(greys.round().astype(np.uint8)[data])
        return data.max() - data if first.photometric == _WHITE_IS_ZERO else data


def _check_pages(tiff: Any, size: int) -> None:
    """A cut stack still opens, but its last page points past the end of the file."""
    last = tiff.pages[-1]
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    following = tiff.filehandle.read(tiff.tiff.offsetsize)
    ends = map(sum, zip(last.dataoffsets, last.databytecounts, strict=True))
    if following != bytes(tiff.tiff.offsetsize) or max(ends) > size:
        raise InputError("it is cut off: pages are missing. Copy or export it again.")


def _load_frames(path: Path) -> np.ndarray:
    """Pillow decodes LZW and JPEG, for which tifffile needs a further package."""
    from PIL import ImageSequence

    with _open_other(path) as image:
        frames = ImageSequence.Iterator(image)
        return np.stack([np.array(f if f.mode[0] in "IFP" else f.convert("L")) for f in frames])


def _grey(data: np.ndarray, axes: str) -> np.ndarray:
    """Fold a TIFF series into (pages, rows, columns)."""
    if "S" in axes:
        samples = np.moveaxis(data, axes.index("S"), 0)
        colours = samples[:3] if len(samples) > 2 else samples[:1]
        if (colours == colours[0]).all():
            data = colours[0]
        elif axes.index("S") == 0 and len(axes) == 3:
            data = samples  # three or four B-scans, which tifffile took for colours
        else:
            data = colours.mean(axis=0).astype(data.dtype)
    if data.squeeze().ndim > 1:
        data = data.squeeze()
    if data.ndim > 3:
        raise InputError(f"it has the dimensions {data.shape}, but a scan has 2 or 3.")
    return data.reshape(-1, *data.shape[-2:])


def _tiff_spacing(path: Path) -> list[float] | None:
    with _open_tiff(path) as tiff:
        if tiff.is_ome:
            pixels = fromstring(tiff.ome_metadata).find(".//{*}Pixels")
            fields = {} if pixels is None else pixels.attrib
            return [
                known_um(fields.get(name), _UNITS_UM.get(fields.get(f"{name}Unit", "µm"), np.nan))
                for name in ("PhysicalSizeZ", "PhysicalSizeY", "PhysicalSizeX")
            ]
        imagej = tiff.imagej_metadata or {}
        across, down = tiff.pages.first.resolution
        lengths = {
            "zunit": imagej.get("spacing"),
            "yunit": 1 / down if down else None,
            "unit": 1 / across if across else None,
        }
        return [
            known_um(
                length, _UNITS_UM.get(str(imagej.get(key, imagej.get("unit"))).lower(), np.nan)
            )
            for key, length in lengths.items()
        ]
