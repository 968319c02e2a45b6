"""What is set in the panel is the user's work, before segmenting and after."""

import numpy as np
import pytest

import octlayers
from octlayers.plugin.state.session import Session


def segment(session):
    session.show(octlayers.segment(session.scan, previous=session.result))


@pytest.mark.parametrize("first", [True, False])
def test_a_set_eye_is_unsaved_work_and_stays_an_edit(small, first):
    session = Session("eye", small.scan.replace(laterality="OD", sources={"laterality": "file"}))
    if not first:
        segment(session)
        assert not session.unsaved
    session.adjust(laterality="OS")
    segment(session)
    assert session.unsaved and session.result.edits.facts == {"laterality": "OS"}
    session.adjust(laterality=None)
    segment(session)
    assert not session.unsaved and session.result.laterality == "OD"


def test_undoing_a_point_brings_back_no_score_of_an_earlier_spacing(small, result):
    session = Session("eye", small.scan, result)
    session.correct([(2, 1, 70, float(result.boundaries[2, 1, 70]) + 3)])
    session.state_spacing(1, 5.0)
    session.undo()
    expected = result.restate((None, 5.0, None))
    np.testing.assert_allclose(session.result.abnormality, expected.abnormality, rtol=1e-5)
    np.testing.assert_allclose(session.result.expected_error_um, expected.expected_error_um, 1e-5)
    assert session.result.notes == expected.notes
