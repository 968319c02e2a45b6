"""A whole window with its toolbars, and several B-scans in one picture."""

import io

import numpy as np
import pytest
from PIL import Image, ImageDraw

import octlayers
from octlayers.core.notes import Code, has
from octlayers.inference.preflight.panels import panes


def window(bscan, ground):
    picture = Image.new("L", (640, 400), ground)
    draw = ImageDraw.Draw(picture)
    draw.rectangle((0, 0, 640, 14), 90)
    for left in range(5, 600, 50):
        draw.rectangle((left, 20, left + 40, 45), 200, 120)
        draw.text((left + 4, 26), "Tool", 0)
    fundus = np.random.default_rng(0).integers(90, 130, (200, 200), np.uint8)
    picture.paste(Image.fromarray(fundus), (30, 90))
    picture.paste(Image.fromarray(bscan), (300, 90))
    return picture


@pytest.mark.parametrize("ground", [236, 255, 45])
def test_the_bscan_is_found_in_a_window(small, ground):
    picture, packed = window(small.scan.data[1], ground), io.BytesIO()
    picture.save(packed, "JPEG", quality=85)
    for image in (picture, Image.open(packed)):
        assert np.abs(np.subtract(panes(np.asarray(image))[1], (90, 266, 300, 492))).max() <= 3


def test_a_window_gives_the_boundaries_of_its_bscan(small, result):
    scan = octlayers.Scan(np.asarray(window(small.scan.data[1], 236)), small.scan.spacing_um)
    found = octlayers.segment(scan)
    assert np.nanmean(np.abs(found.boundaries[0, :, 300:492] - 90 - result.boundaries[1])) < 0.3
    assert has(found.notes, Code.PANELS) and not has(found.notes, Code.STACKED)


def test_stacked_bscans_get_a_note(small):
    scan = octlayers.Scan(np.vstack(small.scan.data[:3]), small.scan.spacing_um)
    assert any("3 B-scans, one above" in note for note in octlayers.segment(scan).notes)
