"""What the fluid, the prior and the loop each add to the network alone, set by set."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import masked_sets
import numpy as np
from accuracy import eyes
from common import EDGES, TEST_EYES, table
from scipy.special import softmax

from octlayers import LabelledScan
from octlayers.compute.cpu import CPU
from octlayers.inference.stages.calibrated import to_rows
from octlayers.inference.stages.choice import choose_priors
from octlayers.inference.stages.evidence import weigh_evidence
from octlayers.inference.stages.loop import run_loop
from octlayers.model.band import Band, extract
from octlayers.model.model import Model
from octlayers.training.lesion_scores import LEFT_BLANK, lesion_scores, mean_scores

STAGES = ("Network alone", "With fluid", "With the prior", "After the loop")
ERROR = "Error, µm"


def after_each_stage(band: Band, model: Model) -> list[np.ndarray]:
    """The (boundaries, columns) rows at each of the ``STAGES``. None is left blank."""
    plain = model.appearance.evidence([band], [0], model.settings, CPU)
    evidence = weigh_evidence(model, [band], CPU)
    depths = np.arange(band.image.shape[1]) - band.zero_row
    means = [(softmax(one.log_weights[0], axis=2) @ depths).T for one in (plain, evidence)]
    problem = choose_priors(model, [band], evidence, False, CPU)
    means += [problem.start[0][0], run_loop(problem, model.settings, CPU)[0].mean]
    return [to_rows(band, mean) for mean in means]


def _rows(title: str, examples: Sequence[LabelledScan], model: Model) -> Iterator[list[object]]:
    errors, scores = [], []
    for example in examples:
        spacing = example.scan.spacing_um
        for bscan in example.annotated:
            found = after_each_stage(extract(example.scan.data[bscan], spacing, model.frame), model)
            if example.lesions is None:
                labels = example.boundaries[bscan]
                errors.append([np.nanmean(np.abs(one - labels)) * spacing[1] for one in found])
            else:
                mask = example.lesions[bscan]
                scores.append([lesion_scores(mask, model.names, one, spacing[1]) for one in found])
    if errors:
        yield [title, ERROR, *(f"{error:.3f}" for error in np.mean(errors, axis=0))]
    by_stage = [mean_scores(own) for own in zip(*scores, strict=True)]
    for name in by_stage[0] if by_stage else ():
        if name != LEFT_BLANK:
            yield [title, name, *(f"{own[name]:.3f}" for own in by_stage)]


def stage_table(data: Path, model: Model) -> None:
    sets = {group: eyes(data, group) for group in TEST_EYES} | {
        "lesions": masked_sets.lesions(data),
        "cirrus": [one for one in masked_sets.cirrus(data) if np.any(one.lesions)],
    }
    rows = (
        row
        for title, examples in sets.items()
        for row in _rows(title, examples, model.following(EDGES.get(title, "")))
    )
    table("What each stage adds", ["Set", "Measure", *STAGES], rows)
