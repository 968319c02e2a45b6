"""Compressed pictures inside a device's file."""

from __future__ import annotations

import io

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.notes import Code, Note

# JPEG 2000 as a file and as a bare stream, JPEG and PNG.
_SIGNATURES = (b"\0\0\0\x0cjP  ", b"\xff\x4f\xff\x51", b"\xff\xd8\xff", b"\x89PNG")
_LONGEST_PREFIX = 64
NO_LOCALIZER = Note(Code.NO_LOCALIZER)


def decode(content: bytes, shape: tuple[int, int]) -> np.ndarray:
    """The grey pixels of a picture that must have that shape. A few bytes may precede it."""
    from PIL import Image, features

    starts = [content.find(signature, 0, _LONGEST_PREFIX) for signature in _SIGNATURES]
    if max(starts) < 0:
        raise ValueError("a picture in it is of no known kind")
    if max(starts[:2]) >= 0 and not features.check("jpg_2000"):
        raise InputError("it needs a JPEG 2000 decoder, which this build of Pillow lacks.")
    start = min(start for start in starts if start >= 0)
    with Image.open(io.BytesIO(content[start:]), formats=("JPEG2000", "JPEG", "PNG")) as image:
        if (image.height, image.width) != shape:
            raise ValueError("a picture in it has another size than its header gives")
        pixels = np.asarray(image)
    return pixels if pixels.ndim == 2 else pixels[..., 1]  # green shows the vessels best


def decode_localizer(content: bytes, shape: tuple[int, int]) -> np.ndarray | None:
    """As ``decode``, but None on failure: the B-scans are of use without their fundus picture."""
    try:
        return decode(content, shape)
    except Exception:
        return None
