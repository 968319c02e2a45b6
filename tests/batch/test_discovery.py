"""A batch skips nothing in silence, and nothing that it cannot open ends it."""

import errno
import json
import os
import shutil
import sys
from pathlib import Path

import builders
import numpy as np
import pytest
from matplotlib.image import imsave
from studies import FIXTURES, Site, pixels

needs_links = pytest.mark.skipif(sys.platform == "win32", reason="links need a privilege there")


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path, "a")


def told(outcome, reason):
    (sentence,) = (text for text in outcome.warnings if f"Passed over as {reason}" in text)
    return sentence.partition(": ")[2].removesuffix(".").split(", ")


@pytest.mark.parametrize(
    "text", ["", "[1]", '{"title": "AMD"}', json.dumps({"format_version": 1, "source": "clinic"})]
)
def test_another_programs_study_json_hides_no_scan(site, text):
    site.put("site/b", 1)
    (site.source / "site" / "study.json").write_text(text)
    assert site.run().warnings == [] and list(site.rows()) == ["a", "site/b"]


def test_only_the_output_of_an_earlier_batch_is_passed_over(site):
    shutil.copytree(FIXTURES / "batch_v2" / "out", site.source / "old")
    site.put("old/b", 1)
    outcome = site.run()
    assert list(site.rows()) == ["a", "old/b"]
    assert told(outcome, "the output of another") == ["old/records", "old/results", "old/set-aside"]


def test_a_scan_that_matplotlib_saved_gets_a_row(site):
    imsave(site.source / "b.png", pixels(1)[1], cmap="gray", dpi=120)
    site.run()
    assert list(site.rows()) == ["a", "b.png"]


@needs_links
def test_a_link_that_leads_nowhere_or_in_a_circle_gets_a_failed_row(site):
    links = {"gone": "unmounted", "gone.vol": "x", "itself": "itself", "up": ".."}
    for name, target in links.items():
        (site.source / name).symlink_to(target)
    outcome = site.run()
    assert outcome.done == 1 and [name for name, _ in outcome.failures] == list(links)
    assert all(cause.startswith("it is a link") for _, cause in outcome.failures)
    assert [site.rows()[name]["status"] for name in links] == ["failed"] * 4


def test_what_cannot_be_opened_gets_a_failed_row(site, monkeypatch):
    """The system refuses root nothing, so it is the calls that refuse here."""
    site.put("locked/b", 1)
    site.put("locked.npz/b", 1)
    (site.source / "IM0001").write_bytes(b"secret")
    locked = [site.source / name for name in ("IM0001", "locked", "locked.npz")]

    def refusing(call, also_itself):
        def refuse(path, *more, **named):
            if set(locked) & {*path.parents, *([path] if also_itself else [])}:
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
            return call(path, *more, **named)

        return refuse

    for name in ("stat", "iterdir", "open"):
        monkeypatch.setattr(Path, name, refusing(getattr(Path, name), name != "stat"))
    outcome = site.run()
    assert outcome.done == 1 and [name for name, _ in outcome.failures] == [p.name for p in locked]
    assert all("Permission denied" in cause for _, cause in outcome.failures)


def test_whatever_else_is_passed_over_is_told(site):
    for name in (".b.npy", "a_labels.npy", "P77_Macular Cube 512x128_OD_z_mask.npy"):
        np.save(site.source / name, pixels(1))
    for name in ("more.zip", "notes.txt", "._a.npz", "Thumbs.db", "eye.opt"):
        (site.source / name).write_bytes(b"12345")
    for name in ("exports_v2/labels.tif", "result_v2.npz"):
        shutil.copy(FIXTURES / name, site.source)
    outcome = site.run()
    assert told(outcome, "hidden") == [".b.npy"] and told(outcome, "in no format") == ["more.zip"]
    assert told(outcome, "labels,") == ["a_labels.npy", "…_Macular Cube 512x128_OD_z_mask.npy"]
    assert told(outcome, "label volumes") == ["labels.tif", "result_v2.npz"]
    assert len(outcome.warnings) == 4
    ((name, cause),) = outcome.failures
    assert name == "eye.opt" and "Optopol" in cause


def test_pictures_beside_another_kind_of_scan_are_not_lost(site):
    for folder, name in (("xml", "export.xml"), ("dicom", "eye.dcm")):
        (site.source / folder).mkdir()
        builders.FORMATS[name][0](site.source / folder / name, pixels(1))
        for stray in ("x.png", "y.png"):
            builders.picture(pixels(2)[1], "L").save(site.source / folder / stray)
    outcome = site.run()
    assert told(outcome, "pictures that the XML") == ["xml/x.png", "xml/y.png"]
    rows = ["a", "dicom/eye.dcm", "dicom/x.png", "dicom/y.png", "xml/export.xml"]
    assert list(site.rows()) == rows


def test_a_devices_file_is_found_under_any_name(site):
    builders.vol(site.source / "0001", pixels(1))
    assert site.run().done == 2
