"""Heidelberg's formats.

``.vol`` follows LibOctData and a real line and circle. E2E follows LibE2E, private_eye and the
directories that OCT-Converter walks. The XML follows a real export.
"""

import struct

import numpy as np
from PIL import Image

from builders.common import (
    AXIAL,
    FIELD_UM,
    FUNDUS,
    MIDDLE,
    PATIENT,
    SPACING,
    circles,
    length_mm,
    or_usual,
    star,
)

_NO_ROW = np.finfo("f4").max
_ENTRIES = 8  # a directory's. Real ones have 512, which would leave small files with no chain


def _linear(bscan):
    return (bscan / 255) ** 4


def _surfaces(index, columns):
    """An ILM that tells the B-scans apart, and a BM with a gap."""
    return np.array([[10 + index] * columns, [_NO_ROW] + [20] * (columns - 1)], "<f4")


def vol(path, volume, pattern=3, ends=None, eye="OS"):
    """A circle's end is its centre. Pattern 6 has its circles last."""
    count, rows, columns = volume.shape
    if ends is None and pattern == 2:
        ends = circles(*[columns * SPACING[2] / np.pi] * count, eye=eye)
    elif ends is None and pattern == 5:
        ends = star(count, columns * SPACING[2])
    ends = or_usual(ends, volume)
    middles, header_bytes = ends.mean(axis=1), 256 + 8 * columns
    step = (
        length_mm(middles[0], middles[-1]) / (count - 1) if count > 1 and pattern in (3, 4) else 0
    )
    header = b"".join(
        [
            struct.pack("<12s3i", b"HSF-OCT-103", columns, count, rows),
            struct.pack("<3d", length_mm(*ends[0], pattern == 2) / columns, step, AXIAL),
            struct.pack("<2i2did", *FUNDUS.shape, *[FIELD_UM / 4000] * 2, 30, -1.5),
            struct.pack("<4sq2i", eye.encode(), 0, pattern, header_bytes),
            bytes(36) + f"{PATIENT}é".encode(),
        ]
    )
    parts = [header.ljust(2048, b"\0"), FUNDUS.tobytes()]
    for index, (bscan, course) in enumerate(zip(volume, ends / 1000, strict=True)):
        own = struct.pack("<12si4d2if", b"HSF-BS-103", header_bytes, *course.flat, 2, 256, 30)
        parts += [own.ljust(256, b"\0"), _surfaces(index, columns).tobytes()]
        parts.append(_linear(bscan).astype("<f4").tobytes())
    path.write_bytes(b"".join(parts))


def e2e(path, *volumes):
    """One raster for each volume: a right eye, then a left one."""
    series = (e2e_series(n, volume, eye="RL"[n]) for n, volume in enumerate(volumes))
    e2e_file(path, [record for records in series for record in records])


def e2e_series(number, volume, ends=None, eye="L", circles_from=None, fundus=None):
    """One series' records: (study, series, slice), the kind, which image it is, and the content.

    ``fundus`` is the fundus picture's compressed bytes.
    """
    count, rows, columns = volume.shape
    whole = (1, number, -1)
    records = [
        (whole, 11, 0xFFFF, (bytes(14) + eye.encode()).ljust(27, b"\0")),
        (whole, 5, 0xFFFF, struct.pack("<2x2s8x2H8xH33x", eye.encode(), *FUNDUS.shape, 30)),
        (whole, 1 << 30, 0, _e2e_image(0x02010201, FUNDUS.shape, fundus or FUNDUS.tobytes())),
    ]
    degrees = (or_usual(ends, volume) - MIDDLE) * 30 / FIELD_UM
    for index, (bscan, (start, end)) in enumerate(zip(volume, degrees, strict=True)):
        circle = circles_from is not None and index >= circles_from
        end, centre = (start, end) if circle else (end, (start + end) / 2)
        details = struct.pack("<3I4f", 0, rows, columns, *start, *end)
        details += struct.pack("<I3fI2f2I", 0, 1, AXIAL, 1, 0, 0, 0, 0, columns)
        details += struct.pack("<3I2f", count, index, 2 if circle else 1, *centre)
        exponent = np.floor(np.log2(np.maximum(_linear(bscan), 2.0**-63)))
        fraction = np.maximum(_linear(bscan) / 2**exponent - 1, 0)
        codes = ((exponent + 63) * 1024 + np.floor(fraction * 1024)).astype("<u2")
        owner = (1, number, 2 * index)
        records += [
            (owner, 10004, 0xFFFF, details.ljust(428, b"\0")),
            (owner, 1 << 30, 1, _e2e_image(0x02200201, codes.shape, codes.tobytes())),
        ]
        for layer, heights in enumerate(_surfaces(index, columns)):
            start = struct.pack("<5I16x", 2, layer, (5, 2)[layer], columns, 0)
            records.append((owner, 10019, 0xFFFF, start + heights.tobytes()))
    return records


def _e2e_image(kind, shape, content):
    return struct.pack("<5I", 20 + len(content), kind, shape[0] * shape[1], *shape) + content


def e2e_file(path, records):
    """Directories, each before its records and pointing back to the one before it."""
    patient = PATIENT.encode().ljust(101, b"\0") + b"F" + bytes(29)
    records = [((-1, -1, -1), 9, 0xFFFF, patient), *records]
    body, previous = b"", 0
    for first in range(0, len(records), _ENTRIES):
        position, entries, contents = 88 + len(body), b"", b""
        for owner, kind, image, content in records[first : first + _ENTRIES]:
            entry, start = position + 52 + len(entries), position + 52 + 44 * _ENTRIES
            fields = (entry, start + len(contents), len(content), 0, 1, *owner, image, 0, kind, 0)
            described = struct.pack("<4I4i2H2I", *fields)
            entries += described
            contents += struct.pack("<12sI", b"MDbData", 0) + described + content
        body += struct.pack("<12sI20x4I", b"MDbDir", 100, _ENTRIES, position, previous, 0)
        body += entries.ljust(44 * _ENTRIES, b"\0") + contents
        previous = position
    main = struct.pack("<12sI20x4I", b"MDbMDir", 100, _ENTRIES, previous, 0, 0)
    path.write_bytes(struct.pack("<12sI20x", b"CMDb", 100) + main + body)


def heyex_xml(path, volume, ends=None, kind="Volume", circles_from=None):
    """Places are rounded to a micrometre, and the pictures' names follow no order."""

    def image(name, pixels, kind, context):
        Image.fromarray(pixels).convert("RGB").save(path.with_name(name))
        return (
            f"<Image><ImageType><Type>{kind}</Type></ImageType><OphthalmicAcquisitionContext>"
            f"<Width>{pixels.shape[1]}</Width><Height>{pixels.shape[0]}</Height>{context}"
            "</OphthalmicAcquisitionContext><ImageData>"
            f"<ExamURL>file:///C:\\export\\{name.upper()}</ExamURL></ImageData></Image>"
        )

    scale = "<ScaleX>{:.6f}</ScaleX><ScaleY>{:.6f}</ScaleY>".format
    place = "<{0}><Coord><X>{1:.3f}</X><Y>{2:.3f}</Y></Coord></{0}>".format
    images = [image("A0.tif", FUNDUS, "LOCALIZER", scale(*[FIELD_UM / 4000] * 2))]
    for index, (bscan, (start, end)) in enumerate(zip(volume, or_usual(ends, volume), strict=True)):
        circle = circles_from is not None and index >= circles_from
        context = scale(length_mm(start, end, circle) / bscan.shape[1], AXIAL)
        context += place("Start", *start / 1000) + place("Center" if circle else "End", *end / 1000)
        images.append(image(f"{9 - index}F.tif", bscan, "OCT", context))
    series = f"<Series><Type>{kind}</Type><Laterality>L</Laterality>{''.join(images)}</Series>"
    patient = f"<Patient><LastName>{PATIENT}</LastName><Study>{series}</Study></Patient>"
    path.write_text(f"<HEDX><BODY>{patient}</BODY></HEDX>")


def eyepy_volume(path, volume, ends=None):
    """Written by eyepy itself."""
    import eyepy
    from skimage.transform import AffineTransform

    ends = or_usual(ends, volume)
    meta = eyepy.EyeVolumeMeta(
        scale_z=length_mm(*ends[:2].mean(axis=1)),
        scale_x=length_mm(*ends[0]) / volume.shape[2],
        scale_y=AXIAL,
        scale_unit="mm",
        laterality="OS",
        bscan_meta=[eyepy.EyeBscanMeta(*course, "mm") for course in (ends / 1000).tolist()],
    )
    eyepy.EyeVolume(volume, meta, transformation=AffineTransform()).save(path)
