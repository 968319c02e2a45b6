"""A video that runs through a volume's B-scans, as devices export it."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.files import check_size, extension
from octlayers.core.notes import Code, Note
from octlayers.core.scan import Scan
from octlayers.io.pictures.volume import from_pictures

# FFmpeg is told the container, or a playlist under such a name could make it open other files.
_CONTAINERS = {".avi": "avi", ".mp4": "mov", ".mov": "mov"}
EXTENSIONS = tuple(_CONTAINERS)
_LONGEST_SIDE, _MOST_BYTES = 8192, 2**30
_SAME_FRAME = 0.5  # grey levels by which, on average, a frame differs from its own repeat


def read(path: Path) -> Scan:
    """Read each frame as a B-scan. One that is only shown for longer counts once."""
    try:
        import av
    except ImportError:
        raise InputError(
            "a video needs the extra named video: pip install av. Or export pictures instead."
        ) from None
    with path.open("rb") as file, av.open(file, format=_CONTAINERS[extension(path)]) as container:
        if not container.streams.video:
            raise InputError("it holds no pictures.")
        frames, repeats = _frames(container, container.streams.video[0])
    notes = [Note(Code.VIDEO, count=len(frames))]
    notes += [Note(Code.FRAMES_REPEATED, count=repeats)] if repeats else []
    return from_pictures(np.stack(frames), notes=notes)


def _frames(container: Any, stream: Any) -> tuple[list[np.ndarray], int]:
    """The different frames in grey, and how many repeats were left out."""
    shape = (stream.codec_context.height, stream.codec_context.width)
    check_size((stream.frames, *shape), 1)
    if max(shape) > _LONGEST_SIDE:
        raise InputError("its header claims a picture far larger than any B-scan.")
    stream.codec_context.options = {"max_pixels": str(_LONGEST_SIDE**2)}
    frames: list[np.ndarray] = []
    decoded, reached, is_damaged = 0, 0, False
    for packet in container.demux(stream):
        is_damaged |= packet.is_corrupt
        # An AVI file may stand still by leaving frames out, so there the time stamp counts.
        is_timed = container.format.name == "avi" and packet.dts is not None
        reached = packet.dts + 1 if is_timed else reached + bool(packet.size)
        for frame in packet.decode():
            decoded, pixels = decoded + 1, frame.to_ndarray(format="gray")
            if not frames or np.abs(pixels.astype(np.int16) - frames[-1]).mean() > _SAME_FRAME:
                frames.append(pixels.copy())
            if len(frames) * pixels.size > _MOST_BYTES:
                raise InputError("it is beyond the limit of 1 GiB of pixels for a video.")
    if is_damaged or not frames or reached < stream.frames:
        raise InputError("it is cut off: frames are missing. Copy or export it again.")
    return frames, decoded - len(frames)
