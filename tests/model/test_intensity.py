import numpy as np
import pytest

from octlayers.model.intensity import is_linear


@pytest.mark.parametrize("margin", [0, 300])
def test_linear_intensities_are_recognised_however_tight_the_crop(small, margin):
    image = np.pad(small.scan.data[2], ((0, margin), (0, 0))) / 255
    assert is_linear(image**4) and not is_linear(image) and not is_linear(np.log(image + 0.01))
