"""Fluid masks as people save them."""

import numpy as np
import pytest
from PIL import Image

import octlayers
from octlayers import InputError
from octlayers.core.fluid_labels import FluidLabel
from octlayers.core.lesions import Lesion
from octlayers.io.folders import is_named_as_labels

SHAPE = (64, 80)


@pytest.fixture
def picture(tmp_path):
    image = np.random.default_rng(0).integers(0, 255, SHAPE, np.uint8)
    Image.fromarray(image).save(tmp_path / "eye.png")
    return tmp_path / "eye.png"


def beside(picture, kind, *values):
    """A mask with a square of each value, side by side."""
    mask = np.zeros(SHAPE, np.uint8)
    for place, value in enumerate(values):
        mask[20:30, 20 * place : 20 * place + 10] = value
    Image.fromarray(mask).save(picture.with_name(f"eye_{kind}.png"))


@pytest.mark.parametrize(
    ("kind", "values", "expected"),
    [
        ("fluid", (1, 2, 255), [1, 2, 255, 0]),
        ("fluid", (255,), [3, 0, 0, 0]),
        ("fluid", (1, 255), [3, 255, 0, 0]),
        ("cyst", (255,), [1, 4, 4, 4]),
        ("mask", (Lesion.CYST, Lesion.DETACHMENT), [1, 4, 4, 4]),
        ("mask", (Lesion.CYST, Lesion.SUBRETINAL_FLUID), [1, 2, 0, 0]),
    ],
)
def test_a_mask_speaks_only_for_what_it_outlines(picture, kind, values, expected):
    beside(picture, kind, *values)
    example = octlayers.read_labelled(picture)
    assert example.fluid[0, 25, 5::20].tolist() == expected and example.annotated.tolist() == [0]


def test_drusen_say_nothing_of_fluid(picture):
    beside(picture, "drusen", 255)
    example = octlayers.read_labelled(picture)
    assert example.fluid is None and example.lesions[0, 25, 5] == Lesion.DETACHMENT


def test_two_graders_masks_of_the_labelled_bscans_alone(tmp_path):
    scan, masks = tmp_path / "eye.npz", tmp_path / "graded.npz"
    volume = np.random.default_rng(0).integers(0, 255, (4, *SHAPE), np.uint8)
    np.savez(scan, volume=volume, boundaries=np.full((1, 1, 80), 9.0), labelled=[2])
    np.savez(masks, fluid=np.full((1, *SHAPE), 2), fluid_second=np.zeros((1, *SHAPE), bool))
    example = octlayers.read_labelled(scan, fluid=masks)
    assert example.fluid[:, 0, 0].tolist() == [255, 255, FluidLabel.SUBRETINAL, 255]
    assert example.select([2]).second_fluid.max() == FluidLabel.NONE


def test_a_wrong_mask_is_refused_by_name(picture):
    beside(picture, "fluid", 1, 9)
    with pytest.raises(InputError, match=r"eye_fluid\.png.*only these integers"):
        octlayers.read_labelled(picture)
    Image.fromarray(np.ones((70, 80), np.uint8)).save(picture.with_name("eye_fluid.png"))
    with pytest.raises(InputError, match=r"eye_fluid\.png.*shape"):
        octlayers.read_labelled(picture)


def test_a_scan_named_after_its_disease_is_no_mask(picture):
    assert is_named_as_labels(picture.with_name("eye_drusen.png"))
    assert not is_named_as_labels(picture.with_name("other_drusen.png"))
