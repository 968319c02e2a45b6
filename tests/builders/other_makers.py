"""Topcon, Bioptigen, Optovue and Zeiss, after LibOctData, OCT-Converter and RETIMAT."""

import struct

import numpy as np

from builders.common import FUNDUS, PATIENT, SPACING, encoded


def topcon(path, volume, mode=2, size_um=None, contours=None, raw=None):
    """B-scan 0 is superior. ``contours`` names (B-scans, columns) rows; an ``.fds`` is ``raw``."""
    count, rows, columns = volume.shape
    width, height = size_um or (columns * SPACING[2], count * SPACING[0])
    if raw or (raw is None and path.suffix == ".fds"):
        pixels = (volume.astype("<u2") * 257).tobytes()
        header = struct.pack("<B4IBI", mode, columns, rows, 16, count, 0, len(pixels))
        bscans = "@IMG_SCAN_03", header + pixels
    else:
        streams = (encoded(bscan, "JPEG2000", no_jp2=True) for bscan in volume)
        header = struct.pack("<B6I", mode, 0, 0, columns, rows, count, 0xA02)
        bscans = "@IMG_JPEG", header + b"".join(_sized(stream) for stream in streams)
    fundus = encoded(np.dstack([FUNDUS] * 3), "JPEG2000", no_jp2=True, mct=0)
    chunks = [
        ("@PATIENT_INFO_02", (PATIENT.encode().ljust(104, b"\0") + b"\x01").ljust(615, b"\0")),
        ("@CAPTURE_INFO_02", struct.pack("<2B104x6H", 1, mode, 2020, 1, 2, 9, 0, 0)),
        bscans,
        ("@PARAM_SCAN_04", struct.pack("<12x3d25x", width / 1000, height / 1000, SPACING[1])),
        ("@IMG_FUNDUS", struct.pack("<5I", 4, 4, 24, 1, 0xA02) + _sized(fundus)),
        ("@REGIST_INFO", struct.pack("<9x4I80x", 1, 1, 3, 4)),
    ]
    for name, depths in (contours or {}).items():
        heights = (rows - np.asarray(depths))[::-1].astype("<u2").tobytes()
        header = struct.pack("<20sH2I", name.encode(), 0, columns, len(depths))
        chunks.append(("@CONTOUR_INFO", header + _sized(heights) + bytes(32)))
    body = b"".join(bytes([len(name)]) + name.encode() + _sized(one) for name, one in chunks)
    path.write_bytes(b"FOCTFDA" + struct.pack("<2I", 2, 1000) + body + b"\0")


def _sized(content):
    return struct.pack("<I", len(content)) + content


def bioptigen(path, volume, repeats=1, kind=1):
    """``volume`` holds every frame, in the file's order. Kind 0 is linear, 1 a raster, 3 radial."""

    def fields(**named):
        layouts = {int: "<I", float: "<d"}
        return b"".join(
            _sized(name.encode())
            + _sized(value if type(value) is bytes else struct.pack(layouts[type(value)], value))
            for name, value in named.items()
        )

    count, rows, columns = volume.shape
    lengths = ("SCANDEPTH", "SCANLENGTH", "AZSCANLENGTH", "ELSCANLENGTH", "OBJECTDISTANCE")
    header = fields(FRAMECOUNT=count, LINECOUNT=columns, LINELENGTH=rows, SAMPLEFORMAT=2)
    header += fields(DESCRIPTION=PATIENT.encode(), XMIN=0.0, XMAX=1.0, XCAPTION=b"mm")
    header += fields(YMIN=0.0, YMAX=1.0, YCAPTION=b"mm", SCANTYPE=kind)
    header += fields(**dict.fromkeys(lengths, 1.0), SCANANGLE=0.0, SCANS=count // repeats)
    header += fields(FRAMES=repeats, DOPPLERFLAG=0, CONFIG=b"x")
    parts = [b"\xa5\xa7\x7d\x0c\x0a\x01", fields(FRAMEHEADER=header + bytes(4))]
    for bscan in volume:
        frame = fields(
            FRAMEDATETIME=struct.pack("<8H", 2020, 1, 4, 2, 9, 0, 0, 0),
            FRAMETIMESTAMP=0.0,
            FRAMELINES=columns,
            FRAMESAMPLES=bscan.T.astype("<u2").tobytes(),
        )
        parts.append(fields(FRAMEDATA=frame + bytes(4)))
    path.write_bytes(b"".join(parts))


def optovue(path, volume, scaled=False):
    """Each A-scan in turn, from its deepest pixel. The lengths' lines are as OCTAnnotate's."""
    count, rows, columns = volume.shape
    volume[:, ::-1].swapaxes(1, 2).astype("<f4").tofile(path)
    lengths = (
        f"Scan Depth={rows * SPACING[1] / 1000:.6f} mm\n"
        f"XY Scan Size1= {columns * SPACING[2] / 1000:.6f} mm\n"
        f"XY Scan Interval1= {SPACING[0] / 1000} mm\n"
    )
    path.with_suffix(".txt").write_text(
        f"Eye Scanned= OS\nOCT Window Height= {rows}\n"
        f"XY Scan Length= {columns}\nXY Scan Usage= {count}\n" + lengths * scaled
    )


def zeiss(folder, volume, protocol):
    """B-scans of 1024 rows, superior first and each upside down and mirrored. Returns the path."""
    path = folder / f"P7654321_{protocol}_1-2-2020_9-0-0_OS_sn1_cube_z.img"
    volume[:, ::-1, ::-1].tofile(path)
    return path
