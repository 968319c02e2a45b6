"""Measure the bundled models on the test files: python benchmarks/accuracy.py DATA"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import perturb
from common import AXIAL_UM, EDGES, TEST_EYES, data_folder, table

import octlayers
from octlayers import LabelledScan, Segmentation
from octlayers.analysis.roc import Roc
from octlayers.core.segmentation import STDS_FOR_95
from octlayers.inference.stages.calibrated import to_rows
from octlayers.model.band import extract
from octlayers.model.loading import ModelLike
from octlayers.model.network import NetworkAppearance
from octlayers.training.evaluation import between_graders

ALONE = "network alone"
METHODS = ("gaussian", ALONE, "macula")


@dataclass
class Scored:
    """Per B-scan: errors in rows, NaN where there is no label or no result, and the result."""

    errors: list[np.ndarray]
    results: list[Segmentation]
    missed: float

    @property
    def per_bscan_um(self) -> np.ndarray:
        return (
            np.array([np.nanmean(np.abs(one)) for one in self.errors if np.isfinite(one).any()])
            * AXIAL_UM
        )

    @property
    def error_um(self) -> float:
        return float(self.per_bscan_um.mean())

    @property
    def error_text(self) -> str:
        """The error, with the share of labels that got no result unless that rounds to 0%."""
        if round(self.missed, 2) == 0:
            return f"{self.error_um:.2f}"
        return f"{self.error_um:.2f} ({self.missed:.0%} NaN)"

    def at_labels(self, pick: Callable[[Segmentation], np.ndarray]) -> np.ndarray:
        pairs = zip(self.results, self.errors, strict=True)
        return np.concatenate([pick(result)[0][np.isfinite(error)] for result, error in pairs])

    @property
    def unsigned(self) -> np.ndarray:
        return np.abs(np.concatenate([error[np.isfinite(error)] for error in self.errors]))

    @property
    def coverage(self) -> float:
        return float(
            np.mean(self.unsigned <= STDS_FOR_95 * self.at_labels(lambda result: result.std))
        )

    @property
    def ranking_auc(self) -> float:
        std, large = self.at_labels(lambda result: result.std), self.unsigned > 5
        return Roc.of(std[~large], std[large]).auc

    def each(self, name: str) -> np.ndarray:
        return np.array([getattr(result, name)[0] for result in self.results])


@cache
def eyes(data: Path, group: str) -> list[LabelledScan]:
    """A test set's labelled B-scans."""
    examples = [octlayers.read_labelled(data / name) for name in TEST_EYES[group]]
    return [replace(one.select(one.labelled), os_rpe=EDGES[group]) for one in examples]


def network_alone(scan: octlayers.Scan, edge: str) -> np.ndarray:
    """The mean of the default network's softmax down each column."""
    model = octlayers.load_model()
    assert isinstance(model.appearance, NetworkAppearance)
    band = extract(scan.data[0], scan.spacing_um, model.frame)
    rows = np.exp(model.appearance.predict(band).log_rows(edge)) @ np.arange(band.image.shape[1])
    return to_rows(band, rows.T - band.zero_row)


def score(
    examples: list[LabelledScan], method: ModelLike, change: perturb.Change | None = None
) -> Scored:
    """Give each B-scan alone, without its position. OS-RPE takes the edge that was labelled."""
    errors, results, labelled = [], [], 0
    for example in map(change, examples) if change else examples:
        for image, labels in zip(example.scan.data, example.boundaries, strict=True):
            scan = octlayers.Scan(image, (None, *example.scan.spacing_um[1:]))
            if method == ALONE:
                errors.append(network_alone(scan, example.os_rpe) - labels)
            else:
                model = octlayers.load_model(method).following(example.os_rpe)
                results.append(octlayers.segment(scan, model))
                errors.append(results[-1].boundaries[0] - labels)
            labelled += np.isfinite(labels).sum()
    return Scored(errors, results, 1 - sum(np.isfinite(error).sum() for error in errors) / labelled)


def errors_tables(data: Path, clean: dict[tuple[str, str], Scored]) -> None:
    rows: list[list[object]] = []
    for group in TEST_EYES:
        for model in ("macula", "gaussian"):
            own = clean[group, model]
            rows.append(
                [
                    group,
                    model,
                    f"{own.error_um:.3f}",
                    float(own.per_bscan_um.max()),
                    f"{own.missed:.2%}",
                    f"{own.coverage:.1%}",
                    own.ranking_auc,
                ]
            )
    table(
        "Error and error bars",
        [
            "Set",
            "Model",
            "Error (µm)",
            "Worst B-scan",
            "No result",
            "Within 1.96 std",
            "AUC for errors over 5 px",
        ],
        rows,
    )
    graders = between_graders(eyes(data, "Duke"))
    assert graders is not None
    print(f"\nDuke's second grader: {graders.error_um:.2f} µm.")
    for name in TEST_EYES["Duke"]:
        example = octlayers.read_labelled(data / name)
        for prior in ("bscan", "joint"):
            error = octlayers.segment(example.scan, prior=prior).boundaries - example.boundaries
            own = Scored(list(error[example.labelled]), [], 0)
            print(
                f"{name} as a volume, prior {prior}: {own.error_um:.2f} µm, "
                f"worst {own.per_bscan_um.max():.2f}."
            )
    per_boundary = {
        group: octlayers.evaluate(eyes(data, group), f"macula-{edge}")
        for group, edge in EDGES.items()
    }
    table(
        "Error per boundary (µm)",
        ["Set", *per_boundary["Duke"].names],
        [[group, *one.unsigned_um] for group, one in per_boundary.items()],
    )


def prior_table(data: Path, clean: dict[tuple[str, str], Scored]) -> None:
    rows: list[list[object]] = []
    for group in TEST_EYES:
        rows.append(
            [group, "clean", *(f"{clean[group, method].error_um:.3f}" for method in METHODS)]
        )
        changes = {
            "half the signal, with noise": lambda: perturb.noisy(0.5),
            "a quarter, with noise": lambda: perturb.noisy(0.25),
            "within a 40-column gap": lambda: perturb.gapped,
        }
        for title, change in changes.items():
            scores = [score(eyes(data, group), method, change()) for method in METHODS]
            rows.append([group, title, *(one.error_text for one in scores)])
        in_gap = scores[METHODS.index("macula")]  # the gap is the last of the changes
        std = [
            replace(in_gap, results=one.results).at_labels(lambda r: r.std)
            for one in (clean[group, "macula"], in_gap)
        ]
        print(
            f"\n{group}: std in the gap goes from {np.nanmean(std[0]):.2f} "
            f"to {std[1].mean():.2f} px; coverage there {in_gap.coverage:.0%}."
        )
    table(
        "What the prior buys (µm)",
        ["Set", "Scans", "Gaussian", "Network alone", "Network with prior"],
        rows,
    )


def robustness_table(data: Path, clean: dict[tuple[str, str], Scored]) -> None:
    changes = {
        "mirrored": perturb.mirrored,
        "80 rows down": perturb.shifted,
        "half width": perturb.rescaled(0.5),
        "double width": perturb.rescaled(2),
        "gamma 0.7": perturb.gamma(0.7),
        "gamma 1.4": perturb.gamma(1.4),
    }

    def added(group: str, model: str, change: perturb.Change) -> float:
        return score(eyes(data, group), model, change).error_um - clean[group, model].error_um

    rows = [
        [
            group,
            model,
            *(f"{added(group, model, change):+.2f}" for change in changes.values()),
        ]
        for group, model in (("Miami", "macula"), ("Duke", "macula"), ("Miami", "gaussian"))
    ]
    table("Added error (µm)", ["Set", "Model", *changes], rows)


def other_scans(data: Path) -> dict[str, float]:
    """Distances on the reference circle and on the device's own exports."""
    circle = octlayers.read_labelled(data / "reference" / "circularScan.mat")
    theirs = data / "reference" / "model2D.mat"
    expected = np.load(data / "reference" / "expected_model2D.npz")["boundaries"]
    figures = {
        "model2D.mat from the authors' program (px)": float(
            np.abs(octlayers.segment(circle.scan, theirs).boundaries - expected).mean()
        ),
        "model2D.mat from the circle's labels (µm)": octlayers.evaluate([circle], theirs).error_um,
        "macula from the circle's labels (µm)": octlayers.evaluate([circle]).error_um,
    }
    for name in ("line.vol", "circle.vol"):
        accuracy = octlayers.evaluate(
            [octlayers.read_labelled(data / "spectralis" / name, "device")]
        )
        figures[f"The device's points that macula leaves out, {name} (share)"] = accuracy.missed
        for boundary, error in zip(accuracy.names, accuracy.unsigned_um, strict=True):
            figures[f"macula from the device's {boundary}, {name} (µm)"] = error
    return figures


def quality_tables(data: Path, clean: dict[tuple[str, str], Scored]) -> None:
    sets = {group: clean[group, "macula"] for group in TEST_EYES}
    miami, duke = sets.values()
    sets["pooled"] = Scored(miami.errors + duke.errors, miami.results + duke.results, 0)
    rows = []
    for group, own in sets.items():
        grades, expected = (
            own.at_labels(lambda result: result.confidence),
            own.each("expected_error_um"),
        )
        by_grade = [
            f"{own.unsigned[grades == g].mean() * AXIAL_UM:.2f} ({np.mean(grades == g):.0%})"
            for g in range(3)
        ]
        rows.append(
            [
                group,
                float(expected.mean()),
                float(np.corrcoef(expected, own.per_bscan_um)[0, 1]),
                *by_grade,
            ]
        )
    table(
        "Quality",
        [
            "Set",
            "Expected error (µm)",
            "Its correlation",
            "Error at high confidence",
            "medium",
            "low",
        ],
        rows,
    )
    cases = {
        "Duke": duke,
        "Miami thinned by 30%": score(eyes(data, "Miami"), "macula", perturb.thinned),
    }
    table(
        "Abnormality against Miami",
        ["Cases", "AUC"],
        [
            [name, f"{Roc.of(miami.each('abnormality'), own.each('abnormality')).auc:.3f}"]
            for name, own in cases.items()
        ],
    )


def clicks(examples: list[LabelledScan], model: str | None = None) -> tuple[int, int]:
    """The points more than 3 px off before and after five clicks per B-scan, each on the worst."""
    before = after = 0
    for example in examples:
        result = octlayers.segment(example.scan, model)
        before += (np.abs(result.boundaries - example.boundaries) > 3).sum()
        for _ in range(5):
            error = np.nan_to_num(np.abs(result.boundaries - example.boundaries))
            worst = [(b, *np.unravel_index(own.argmax(), own.shape)) for b, own in enumerate(error)]
            result = octlayers.correct(
                example.scan, result, [(*point, example.boundaries[point]) for point in worst]
            )
        after += (np.abs(result.boundaries - example.boundaries) > 3).sum()
    return before, after


def main() -> None:
    data = data_folder(__doc__)
    clean = {
        (group, method): score(eyes(data, group), method)
        for group in TEST_EYES
        for method in METHODS
    }
    errors_tables(data, clean)
    table("Other scans", ["Distance", "Mean"], other_scans(data).items())
    robustness_table(data, clean)
    prior_table(data, clean)
    quality_tables(data, clean)
    before, after = clicks(eyes(data, "Duke"))
    print(
        f"\nFive clicks per Duke B-scan: {before} points over 3 px become {after}, "
        f"{1 - after / before:.1%} fewer."
    )


if __name__ == "__main__":
    main()
