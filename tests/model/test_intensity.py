import numpy as np
import pytest

from octlayers.model.intensity import is_linear, to_codes


@pytest.mark.parametrize("margin", [0, 300])
def test_linear_intensities_are_recognised_however_tight_the_crop(small, margin):
    image = np.pad(small.scan.data[2], ((0, margin), (0, 0))) / 255
    assert is_linear(image**4) and not is_linear(image) and not is_linear(np.log(image + 0.01))


@pytest.mark.parametrize(
    ("dtype", "gain", "marker"),
    [
        (np.int16, 1, -9999),
        (np.int16, 1, -32768),
        (np.int16, 1, 32767),
        (np.int16, 120, -32768),
        (np.int32, 257, -9999),
        (np.float32, 1 / 255, -9999),
        (np.float32, 1 / 255, -1),
    ],
)
def test_marked_padding_is_the_same_as_black(small, dtype, gain, marker):
    image = np.pad(small.scan.data[2] * float(gain), ((60, 60), (0, 0))).astype(dtype)
    marked = image.copy()
    marked[:60] = marked[-30:] = marker
    # White padding takes its blurred rim with it.
    np.testing.assert_array_equal(to_codes(marked)[61:-61], to_codes(image)[61:-61])
    assert not to_codes(marked)[:60].any() and not is_linear(marked)


def test_white_padding_behind_a_black_bar_is_no_tissue_but_a_bright_retina_is(small):
    image = np.minimum(small.scan.data[2], 200)
    padded = np.pad(np.pad(image, ((20, 0), (0, 0)), constant_values=255), ((30, 0), (0, 0)))
    assert not to_codes(padded)[:50].any()
    disc = np.where(np.hypot(*np.ogrid[-88:88, -96:96]) < 60, 255, 0).astype(np.uint8)
    np.testing.assert_array_equal(to_codes(disc), disc)


def test_stray_markers_change_only_their_own_pixels(small):
    image = (small.scan.data[2] / 255) ** 4
    marked = image.copy()
    marked[80, 80], marked[90, 20] = -9999, -32768
    assert (to_codes(marked) != to_codes(image)).sum() == 2 and is_linear(marked)
