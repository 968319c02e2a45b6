"""What the builders share. Their ``ends`` are (B-scans, 2, 2): each start and end as x and y.

These are in µm from the top left corner of a fundus picture, so y runs down, towards inferior.
"""

import io

import numpy as np
from PIL import Image

SPACING = (123.0, 3.87, 11.3)
PATIENT = "TEST-PATIENT-0001"
STEP, AXIAL, LATERAL = (size / 1000 for size in SPACING)
FIELD_UM = 30 * 289.6  # the width and height of the fundus picture
MIDDLE = np.full(2, FIELD_UM / 2)
FUNDUS = np.arange(0, 256, 16, np.uint8).reshape(4, 4)


def raster(count, length, step, degrees=0):
    """Rows from left to right and from the bottom up, then turned anticlockwise."""
    along = np.array([np.cos(np.radians(degrees)), -np.sin(np.radians(degrees))])
    middles = MIDDLE + np.outer(np.arange(count) - (count - 1) / 2, [along[1], -along[0]]) * step
    return middles[:, None] + np.outer([-0.5, 0.5], along) * length


def star(count, length):
    """Lines through the middle: the first runs up, and the others follow clockwise."""
    return np.concatenate([raster(1, length, 0, 90 - 180 * n / count) for n in range(count)])


def circles(*diameters, eye="OS"):
    """Each circle's start, which is temporal, and its centre."""
    temporal = np.array([-1 if eye == "OD" else 1, 0])
    return np.array([(MIDDLE + temporal * diameter / 2, MIDDLE) for diameter in diameters])


def or_usual(ends, volume):
    """The given ends, or those of a raster with ``SPACING``."""
    usual = raster(len(volume), volume.shape[2] * SPACING[2], SPACING[0])
    return usual if ends is None else np.asarray(ends, float)


def length_mm(start, end, circle=False):
    return np.hypot(*(end - start)) / 1000 * (2 * np.pi if circle else 1)


def encoded(pixels, form, **options):
    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, form, **options)
    return buffer.getvalue()
