from dataclasses import replace

import numpy as np
import pytest

import octlayers
from octlayers.cli import main
from octlayers.core.notes import Code, has
from octlayers.training.phantom import save_labelled


def test_a_few_steps_teach_another_edge(small, result, tmp_path, capsys):
    pytest.importorskip("torch")
    rows = result.boundaries[:, :1] - 3
    save_labelled(replace(small, names=("ILM",), boundaries=rows), tmp_path / "eye.npz")
    command = ["train", str(tmp_path / "eye.npz"), "-o", str(tmp_path / "mine.npz")]
    assert main([*command, "--from", "macula", "--steps", "16"]) == 0
    model = octlayers.load_model(tmp_path / "mine.npz")
    record = model.card["fine_tuned"]
    assert record["after_um"]["ILM"] < 0.7 * record["before_um"]["ILM"]
    assert (record["bscans"], record["held_out"]) == (4, 1) and "after" in capsys.readouterr().out
    tuned = octlayers.segment(small.scan, model, bscans=[4])
    assert np.nanmean(np.abs(tuned.boundaries - result.boundaries)[4, -1]) < 1
    assert has(tuned.notes, Code.FINE_TUNED)


def test_what_cannot_be_fine_tuned_is_refused(small):
    pytest.importorskip("torch")
    known = small.with_boundaries(["ILM"])
    for cause, arguments in {
        "Only a network": ([known], "gaussian"),
        "two or more": ([known.select([0])],),
        "lacks CC-OS": ([small],),
    }.items():
        with pytest.raises(octlayers.InputError, match=cause):
            octlayers.fine_tune(*arguments)
