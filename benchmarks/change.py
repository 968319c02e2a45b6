"""Change between visits, on second visits that are made from the test eyes."""

from __future__ import annotations

import logging
import shutil
import tempfile
import time
from collections.abc import Callable
from itertools import combinations
from pathlib import Path

import numpy as np
import revisit
from common import TEST_EYES, arguments, table

import octlayers
from octlayers import Scan, Segmentation
from octlayers.analysis.change.alignment import Alignment
from octlayers.analysis.change.outcome import Change
from octlayers.analysis.fovea import middle_um
from octlayers.batch import run_batch
from octlayers.core.notes import Code, has
from octlayers.training.phantom import phantom, save_labelled

EYES = (*TEST_EYES["Duke"], "pigmentosa/export.xml")
MOVES = ((425.0, -420.0, 4.0), (-170.0, 575.0, -2.5))  # x and y in µm, and degrees
THINNED, THINNING_UM = ("inner nasal", "inner superior", "inner temporal"), 8.0
VISITS = 5
TABLES = {
    "moved": (
        "A moved copy with fresh noise",
        "Move", "Shift off, µm", "Turn off, °", "Largest change of the total, µm",
    ),
    "halves": (
        "Odd against even B-scans",
        "Within the interval", "Median interval of the total, µm", "That of measure, µm",
        "Median change of the total, µm",
    ),
    "thinned": (
        f"A thinning of {THINNING_UM:.0f} µm, with fresh noise",
        "Sector", "Change, µm", "Interval, µm", "Largest change elsewhere, µm",
    ),
    "dried": ("The oedema warped away, and moved", "Largest change, µm", "Shift off, µm"),
}  # fmt: skip


class Eye:
    """A real volume, and the rows that its made-up visits add to the ``TABLES``."""

    def __init__(self, scan: Scan, result: Segmentation, model: str | None) -> None:
        self.scan, self.result, self.model = scan, result, model
        self.changes: list[Change] = []
        self.intervals: list[np.ndarray] = []  # the total's, between the halves and by measure

    def compared(self, first: Scan, before: Segmentation, second: Scan) -> list[Change]:
        """Without the pixels, and with them."""
        after = octlayers.segment(second, self.model)
        changes = [octlayers.compare(before, after, scans) for scans in (None, (first, second))]
        self.changes += changes
        return changes

    def revisited(self, second: Scan) -> list[Change]:
        return self.compared(self.scan, self.result, revisit.with_noise(second, len(self.changes)))

    def alignment(self, move: tuple[float, float, float]) -> Alignment:
        return Alignment(middle_um(self.scan.geometry), np.array(move[:2]), move[2])

    def moved(self) -> list[list[str]]:
        rows = []
        for move in MOVES:
            changes = self.revisited(revisit.moved(self.scan, self.result, self.alignment(move)))
            figures = (
                lambda one, move=move: shift_error(one, move),
                lambda one, move=move: abs(one.rotation_deg - move[2]),
                lambda one: np.nanmax(np.abs(one.change_um[-1])),
            )
            rows.append(["{:.0f}, {:.0f} µm, {}°".format(*move), *both(changes, *figures)])
        return rows

    def halves(self) -> list[list[str]]:
        even, odd = (self.scan.select(range(start, len(self.scan.data), 2)) for start in (0, 1))
        before = octlayers.segment(even, self.model)
        changes = self.compared(even, before, odd)
        self.intervals = [changes[0].interval_um[-1], octlayers.measure(before).interval_um[-1]]
        shares = (1 - one.beyond_noise[np.isfinite(one.change_um)].mean() for one in changes)
        return [
            [
                " / ".join(f"{share:.1%}" for share in shares),
                *both(changes, lambda one: np.nanmedian(one.interval_um[-1])),
                f"{np.nanmedian(self.intervals[1]):.2f}",
                *both(changes, lambda one: np.nanmedian(np.abs(one.change_um[-1]))),
            ]
        ]

    def thinned(self, sector: str) -> list[list[str]]:
        measured = octlayers.measure(self.result)
        place = measured.sectors.index(sector)
        second = revisit.thinned(self.scan, self.result, measured.fovea_um, sector, THINNING_UM)
        figures = (
            lambda one: one.change_um[-1, place],
            lambda one: one.interval_um[-1, place],
            lambda one: np.nanmax(np.abs(np.delete(one.change_um[-1, :-1], place))),
        )
        return [[sector, *both(self.revisited(second), *figures)]]

    def dried(self) -> list[list[str]]:
        second = revisit.moved(*revisit.dried(self.scan, self.result), self.alignment(MOVES[0]))
        figures = lambda one: np.nanmin(one.change_um[-1]), lambda one: shift_error(one, MOVES[0])
        return [both(self.revisited(second), *figures)]


def shift_error(change: Change, move: tuple[float, float, float]) -> float:
    return float(np.linalg.norm(np.subtract(change.shift_um, move[:2])))


def both(changes: list[Change], *figures: Callable[[Change], float]) -> list[str]:
    return [" / ".join(f"{figure(one):.2f}" for one in changes) for figure in figures]


def warned(title: str, changes: list[Change]) -> list[object]:
    agreements = [one.alignment.agreement for one in changes]
    count = sum(has(one.notes, Code.VISITS_UNLIKE) for one in changes)
    return [title, len(changes), count, min(agreements), max(agreements)]


def strangers(eyes: list[Eye]) -> list[Change]:
    """Each two eyes, both called right ones so that nothing but their looks can tell."""
    changes = []
    for pair in combinations(eyes, 2):
        results = [eye.result.restate(laterality="OD") for eye in pair]
        changes += [octlayers.compare(*results, one) for one in (None, [eye.scan for eye in pair])]
    return changes


def seconds(work: Callable[[], object]) -> list[float]:
    """The least of two runs, by the clock and on the processors."""
    runs = []
    for _ in range(2):
        start = np.array([time.perf_counter(), time.process_time()])
        work()
        runs.append([time.perf_counter(), time.process_time()] - start)
    return np.min(runs, axis=0).tolist()


def study(eyes: int, model: str | None) -> list[list[object]]:
    """Two runs of a study of tiny phantoms, as only what is compared again matters here."""
    with tempfile.TemporaryDirectory() as name:
        folder, lines, rows = Path(name), ["file,subject,visit"], []
        for visit in range(VISITS):
            save_labelled(phantom(visit, (5, 144, 56)), folder / "visit.npz")
            for eye in range(eyes):
                (folder / "scans" / str(eye)).mkdir(parents=True, exist_ok=True)
                shutil.copy(folder / "visit.npz", folder / "scans" / f"{eye}/{visit}.npz")
                lines.append(f"{eye}/{visit}.npz,{eye},month {6 * visit}")
        (folder / "visits.csv").write_text("\n".join(lines))
        logging.getLogger("octlayers.batch").setLevel(logging.ERROR)
        for run in ("First", "Again"):
            start = time.process_time()
            outcome = run_batch(
                folder / "scans", folder / "out", model, manifest=folder / "visits.csv"
            )
            changes = (folder / "out" / "changes.csv").read_bytes().count(b"\n") - 1
            rows.append([run, outcome.done, outcome.compared, changes, time.process_time() - start])
    return rows


def main() -> None:
    given = arguments(
        __doc__, model="by default the bundled one", eyes="of the study: 100, or 0 to skip it"
    )
    eyes = {
        name: Eye(*revisit.segmented(given.data / name, given.model), given.model) for name in EYES
    }
    print("Two figures are without the pixels / with them.")
    for kind, (title, *header) in TABLES.items():
        rows = []
        for (name, eye), sector in zip(eyes.items(), THINNED, strict=True):
            own = eye.thinned(sector) if kind == "thinned" else getattr(eye, kind)()
            rows += [[name, *row] for row in own]
        table(title, ["Eye", *header], rows)

    ours, measures = np.nanmedian(np.hstack([eye.intervals for eye in eyes.values()]), axis=1)
    print(
        f"\nOver all eyes the total's median interval is {ours:.2f}, and measure's {measures:.2f}."
    )
    same = [change for eye in eyes.values() for change in eye.changes]
    table(
        "The warning of another eye",
        ["Pairs", "Comparisons", "Warned", "Least agreement", "Greatest"],
        [warned("All those above", same), warned("Different eyes", strangers([*eyes.values()]))],
    )
    times = []
    for name, eye in eyes.items():
        after = eye.changes[0].after
        comparing = seconds(lambda eye=eye, after=after: octlayers.compare(eye.result, after))
        times.append(
            [name, *comparing, *seconds(lambda eye=eye: octlayers.segment(eye.scan, eye.model))]
        )
    table("Seconds", ["Eye", "Comparing", "Its CPU time", "Segmenting", "Its CPU time"], times)
    if count := int(given.eyes or 100):
        header = ["Run", "Segmented", "Compared", "Rows of changes.csv", "CPU seconds"]
        table(f"A study of {count} eyes with {VISITS} visits", header, study(count, given.model))


if __name__ == "__main__":
    main()
