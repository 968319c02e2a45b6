"""Whatever happens to a study, in any order, no edit is lost and no stale row looks current."""

import os
import random
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from studies import MODEL, OTHER_MODEL, Site, pixels

import octlayers

NAMES = "abcd"


class Killed(BaseException):
    pass


@contextmanager
def killed_after(changes):
    """Let that many changes to files happen, and none after: no clean-up gets to write."""
    left = [changes]

    def counted(change):
        def attempt(*arguments, **options):
            left[0] -= 1
            if left[0] < 0:
                raise Killed
            return change(*arguments, **options)

        return attempt

    with pytest.MonkeyPatch.context() as patch, suppress(Killed):
        for name in ("replace", "rename"):
            patch.setattr(Path, name, counted(getattr(Path, name)))
        yield


class History:
    """A study, and what ought to be true of it. Work is noted by the eye that it was done on."""

    def __init__(self, folder, seed):
        self.site, self.random = Site(folder, "ab"), random.Random(seed)
        self.eyes, self.gone, self.count = {"a": 0, "b": 1}, [], 2
        self.model, self.laterality = MODEL, None
        self.points, self.reviews, self.notes = {}, {}, {}
        self.run()

    def batch(self):
        return self.site.run(self.model, laterality=self.laterality)

    def run(self):
        assert self.batch().failures == []
        self.shown = dict(self.eyes)
        rows = self.site.rows()
        assert rows.keys() == self.eyes.keys()
        for name, eye in self.eyes.items():
            self.check_row(name, eye, rows[name])
        for eye in set(self.gone) & (self.points.keys() | self.reviews.keys() | self.notes.keys()):
            self.check_shelf(eye)

    def check_row(self, name, eye, row):
        result = octlayers.load_segmentation(self.site.result(name))
        assert result.scan_fingerprint == octlayers.Scan(pixels(eye)).fingerprint()
        assert result.corrections.tolist() == self.points.get(eye, [])
        assert (row["review"], row.get("note", "")) == (
            self.reviews.get(eye, ""),
            self.notes.get(eye, ""),
        )
        assert row["eye"] == result.laterality == (self.laterality or "OD")
        nasal = octlayers.measure(result).thickness_um[-1, 2]
        assert float(row["total inner nasal um"] or "nan") == pytest.approx(
            nasal, abs=1e-3, nan_ok=True
        )
        assert row["model_checksum"] == result.model_checksum
        if result.model_checksum != octlayers.load_model(self.model).checksum:
            assert eye in self.reviews and "another model" in row["message"]

    def check_shelf(self, eye):
        fingerprint, found = octlayers.Scan(pixels(eye)).fingerprint(), []
        for item in self.site.set_aside():
            if fingerprint in item["kept_as"] and item["kept_as"].endswith(".npz"):
                result = octlayers.load_segmentation(self.site.output / item["kept_as"])
                note = item.get("your note", "")
                found.append((result.corrections.tolist(), item["review"], note))
        wanted = (self.points.get(eye, []), self.reviews.get(eye, ""), self.notes.get(eye, ""))
        assert wanted in found

    def kill(self):
        self.random.choice([self.rename, self.replace, self.change_model, self.change_eye])()
        with killed_after(self.random.randrange(30)):
            self.batch()
        self.shown = {}

    def reviewable(self):
        """A scan whose row is its own, as a reviewer would make sure."""
        if not any(self.shown.get(name) == eye for name, eye in self.eyes.items()):
            self.run()
        name = self.random.choice([n for n, eye in self.eyes.items() if self.shown.get(n) == eye])
        return name, self.eyes[name]

    def correct(self):
        name, eye = self.reviewable()
        points = self.points.setdefault(eye, [])
        points.append(self.site.correct(name, 8 + 4 * len(points)))
        if self.reviews.get(eye) != "reject":
            self.reviews[eye] = "corrected"

    def review(self):
        name, eye = self.reviewable()
        good = "corrected" if eye in self.points else "accept"
        self.reviews[eye] = self.random.choice([good, "reject"])
        self.site.decide(name, self.reviews[eye])

    def type_a_note(self):
        name, eye = self.reviewable()
        self.notes[eye] = f"seen {self.random.randrange(100)}"
        self.site.type_in({(name, "note"): self.notes[eye]})

    def rename(self):
        old, new = self.random.choice(list(self.eyes)), self.random.choice(NAMES)
        eye, other = self.eyes.pop(old), self.eyes.pop(new, None)
        self.site.scan(old).rename(self.site.scan(new))
        self.eyes[new] = eye
        if other is not None:
            self.site.put(old, other)
            self.eyes[old] = other

    def replace(self):
        name = self.random.choice(list(self.eyes))
        if self.gone and self.random.random() < 0.5:
            eye = self.gone.pop(0)
        else:
            eye, self.count = self.count, self.count + 1
        self.gone.append(self.eyes[name])
        self.eyes[name] = eye
        self.site.put(name, eye)

    def change_model(self):
        self.model = OTHER_MODEL if self.model == MODEL else MODEL

    def change_eye(self):
        self.laterality = None if self.laterality else "OS"


STEPS = (
    History.run, History.kill, History.kill, History.correct, History.review, History.type_a_note,
    History.rename, History.replace, History.change_model, History.change_eye,
)  # fmt: skip


@pytest.mark.parametrize("seed", range(int(os.environ.get("OCTLAYERS_SEEDS", 4))))
def test_random_steps_lose_nothing(tmp_path, seed):
    history = History(tmp_path, seed)
    for step in history.random.choices(STEPS, k=25):
        step(history)
    history.run()
