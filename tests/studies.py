"""A study of tiny scans, with small models, and what a user does to one."""

import csv
from functools import cache
from pathlib import Path

import numpy as np

import octlayers
from octlayers.batch import Study, run_batch
from octlayers.training.phantom import phantom

FIXTURES = Path(__file__).parent / "fixtures"
MODEL, OTHER_MODEL = FIXTURES / "model_v1.npz", FIXTURES / "network_v1.npz"
SPACING = (1000, 3.87, 112.5)


def summary(folder, name="summary.csv"):
    with (folder / name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@cache
def pixels(eye):
    """Three B-scans, which differ for each number."""
    return phantom(eye, (3, 144, 56)).scan.data


class Site:
    """A folder of scans and its batch's output."""

    def __init__(self, folder, names="ab"):
        self.source, self.output = folder / "in", folder / "out"
        self.study = Study(self.output)
        for eye, name in enumerate(names):
            self.put(name, eye)

    def scan(self, name):
        return self.source / f"{name}.npz"

    def result(self, name):
        return self.output / "results" / f"{name}.npz.npz"

    def put(self, name, eye, laterality="OD"):
        self.scan(name).parent.mkdir(parents=True, exist_ok=True)
        np.savez(self.scan(name), volume=pixels(eye), spacing_um=SPACING, laterality=laterality)

    def run(self, model=MODEL, **options):
        return run_batch(self.source, self.output, model, **options)

    def rows(self):
        return {row["file"].removesuffix(".npz"): row for row in summary(self.output)}

    def decide(self, name, decision="accept"):
        return self.study.decide(self.rows()[name]["key"], decision)

    def correct(self, name, column=20):
        """Move the ILM up at a column, and return the point."""
        result = octlayers.load_segmentation(self.result(name))
        point = [1, 0, column, max(float(np.nan_to_num(result.boundaries[1, 0, column])) - 4, 0)]
        octlayers.correct(octlayers.read(self.scan(name)), result, [point]).save(self.result(name))
        return point

    def type_in(self, cells, rows=None, encoding="utf-8-sig", separator=",", spell=str):
        """Save the summary, or an earlier copy's ``rows``, with cells by (name, title) changed."""
        rows = rows or self.rows()
        for (name, title), cell in cells.items():
            rows[name][title] = cell
        titles = list(dict.fromkeys(title for row in rows.values() for title in row))
        path = self.output / "summary.csv"
        with path.open("w", encoding=encoding, errors="replace", newline="") as file:
            writer = csv.writer(file, delimiter=separator)
            writer.writerow(map(spell, titles))
            writer.writerows([row.get(title, "") for title in titles] for row in rows.values())

    def set_aside(self):
        """The rows of the shelf's index."""
        exists = (self.output / "set-aside" / "index.csv").exists()
        return summary(self.output, "set-aside/index.csv") if exists else []
