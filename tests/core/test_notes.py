import copy
import json
import pickle

import numpy as np
import pytest

import octlayers
from octlayers.core.notes import Code, Note


def test_no_two_codes_share_a_sentence():
    assert len(Code) == len(Code.__members__)


def test_a_note_is_its_sentence_and_keeps_its_data():
    note = Note(Code.SPACING_ASSUMED, axis="axial", used=3.87)
    assert note == "The axial spacing is unknown; 3.87 µm was assumed."
    through_json = Note.from_dict(json.loads(json.dumps(note.as_dict())))
    for same in (copy.deepcopy(note), pickle.loads(pickle.dumps(note)), through_json):
        assert (same, same.code, same.values) == (note, note.code, note.values)


def test_a_users_sentence_is_never_taken_for_a_note_of_ours(result, tmp_path):
    mine = "The axial spacing is {checked} against the ruler."
    result.replace(notes=(mine,)).save(tmp_path / "result.npz")
    assert mine in octlayers.load_segmentation(tmp_path / "result.npz").restate((1e3, 4, 9)).notes


@pytest.mark.parametrize(
    ("sentence", "code"),
    [
        ("The lateral spacing is unknown; 11.3 µm was assumed.", Code.SPACING_ASSUMED),
        ("The depth spacing of 30 µm is implausible: check its unit.", Code.IMPLAUSIBLE_SPACING),
        (
            "No usable retina in 1,204 of 46,848 A-scans, on 9 of 61 B-scans (optic disc, cut off, "
            "mirrored or blank): the boundaries are NaN there.",
            Code.PARTLY_BLANK,
        ),
        (
            "The stated spacing, 11.3 µm a row and 3.87 µm a column, does not fit the retina, so "
            "it was dropped. The two may be swapped. Give the right spacing to measure.",
            Code.SPACING_SWAPPED,
        ),
        ("No usable retina was found. The picture is all noise.", Code.NOTHING_FOUND),
        ("Something that only that release said.", Code.TEXT),
    ],
)
def test_the_sentences_of_format_2_get_their_codes(sentence, code, result, tmp_path):
    result.save(path := tmp_path / "result.npz")
    with np.load(path) as file:
        arrays = dict(file)
    header = json.loads(str(arrays["header"])) | {"format_version": 2, "notes": [sentence]}
    del header["note_codes"], header["as_read"]
    np.savez(path, **arrays | {"header": json.dumps(header)})
    (note,) = octlayers.load_segmentation(path).notes
    assert (note, note.code) == (sentence, code)
