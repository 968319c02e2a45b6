from dataclasses import replace

import numpy as np
import pytest

from octlayers.training.evaluation import Accuracy, between_graders


def test_errors_are_averaged_by_bscan():
    accuracy = Accuracy.from_errors(
        "ab", [np.array([[1, -3], [np.nan, 2]]), np.array([[6, np.nan], [np.nan] * 2])]
    )
    assert (
        accuracy.error_um,
        accuracy.worst_bscan_um,
        accuracy.unsigned_um,
        accuracy.signed_um,
    ) == (4, 6, [4, 2], [2.5, 2])


def test_distance_between_graders(small):
    assert between_graders([small]) is None
    assert between_graders([replace(small, second=small.boundaries - 2)]).signed_um[
        0
    ] == pytest.approx(-7.74, abs=1e-3)
