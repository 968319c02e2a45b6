"""Commands that train and evaluate models."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import octlayers
from octlayers.cli import common, labelled
from octlayers.core.errors import InputError
from octlayers.core.labels import LabelledScan
from octlayers.core.result_file import is_result
from octlayers.core.segmentation import Segmentation

if TYPE_CHECKING:
    from octlayers.model.model import Model


def add_commands(commands: Any) -> None:
    """Add train and evaluate."""
    parser = common.add_command(commands, train)
    _add_labelled(parser)
    parser.add_argument("-o", "--output", required=True, help="the model file, MODEL.npz")
    parser.add_argument("--name", help="by default the file's")
    parser.add_argument("--credit", default="", help="whom to credit for the data, and its terms")
    parser.add_argument("--folds", type=int, default=3, help="of the cross-validation, by eye")
    parser.add_argument(
        "--from",
        dest="base",
        metavar="MODEL",
        help="only fine-tune this model's network, such as macula's, in a few minutes",
    )
    common.add_force(parser)

    parser = common.add_command(commands, evaluate)
    _add_labelled(parser)
    common.add_model(parser)
    parser.add_argument(
        "--folds",
        "--cross-validate",
        type=int,
        help="train in this many folds by eye, in place of --model",
    )
    parser.add_argument(
        "--controls", nargs="+", metavar="SCAN", help="scans or results of one group"
    )
    parser.add_argument(
        "--cases", nargs="+", metavar="SCAN", help="and of the group to tell from it"
    )
    parser.add_argument("-o", "--output", help="a CSV file with the errors, or with the ROC curves")
    parser.add_argument("--plot", help="a PNG file with the ROC curves")
    common.add_force(parser)


def _add_labelled(parser: ArgumentParser) -> None:
    labelled.add_options(parser)
    parser.add_argument("--appearance", choices=("gaussian", "network"), default="gaussian")
    parser.add_argument("--generative", action="store_true", help="use p(y|c), not p(c|y)")
    parser.add_argument("--layer-terms", action="store_true", help="add the layers' appearance")
    parser.add_argument(
        "--no-boundary-terms", action="store_true", help="drop the boundaries' appearance"
    )
    parser.add_argument(
        "--steps", type=int, help="of the network's training: 6000, or 400 with --from"
    )
    parser.add_argument(
        "--start-from", metavar="MODEL", help="a model whose network gives the first weights"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--checkpoints", metavar="FOLDER", help="keeps finished networks, to resume from"
    )
    parser.add_argument(
        "--circle-shapes", metavar="MODEL", help="a model of real circles, such as model2D.mat"
    )
    common.add_reading(parser)


def train(options: Namespace) -> None:
    """Fit and calibrate a model on labelled scans."""
    from octlayers.io.outputs.guard import check_replace
    from octlayers.training.evaluation import cross_validation_text

    output = Path(options.output)
    if output.suffix.lower() != ".npz":
        raise InputError(f"{output}: a model's name must end in .npz.")
    check_replace(output, is_model=True, inputs=_inputs(options), force=options.force)
    examples = labelled.read_examples(options)
    if options.base:
        _fine_tune(options, examples, output)
        return
    model = _trained(options, examples, name=options.name or output.stem, credit=options.credit)
    model.save(output)
    if text := cross_validation_text(model.card):
        print(text)
    if unused := model.card.get("unused_scans"):
        common.note(
            f"{unused} of the scans have no labelled boundary. Only a network learns from such."
        )
    if not model.knows_its_error:
        common.note("No eye could be held out, so the model's error is unknown. Add more eyes.")
    is_masked = any(one.fluid is not None and one.lesions is None for one in examples)
    if is_masked and not model.finds_fluid:
        common.note(
            "The model finds no fluid. That needs --appearance network, some outlined fluid, and "
            "labels for ILM, IS-OS and OS-RPE or BM."
        )
    if model.calibration is None:
        common.note("There were too few labels to calibrate the error bars.")
    print(f"Wrote {output}")


def _fine_tune(options: Namespace, examples: list[LabelledScan], output: Path) -> None:
    from octlayers.training.fine_tuning import fine_tuning_text

    whole = ("start_from", "checkpoints", "circle_shapes", "unlabelled", "unlabelled_healthy")
    if unused := [name for name in whole if getattr(options, name)]:
        flag = unused[0].replace("_", "-")
        raise InputError(f"--{flag} is for training a whole model, so it cannot go with --from.")
    with common.progress_bar("Fine-tuning") as progress:
        model = octlayers.fine_tune(
            examples,
            options.base,
            name=options.name or output.stem,
            seed=options.seed,
            credit=options.credit,
            progress=progress,
            **_steps(options),
        )
    model.save(output)
    print(fine_tuning_text(model.card), f"Wrote {output}", sep="\n")


def evaluate(options: Namespace) -> None:
    """Measure the error against labels, or how well two groups of scans are told apart."""
    from octlayers.io.tables import write_table
    from octlayers.training.evaluation import Accuracy, between_graders, cross_validation_text

    groups = [*(options.controls or ()), *(options.cases or ())]
    common.check_table_and_plot(options, [*_inputs(options), *groups])
    if groups:
        _compare_groups(options)
        return
    if options.plot:
        raise InputError("--plot draws ROC curves, which need --controls and --cases.")
    examples = labelled.read_examples(options)
    if options.folds is None:
        with common.progress_bar("Segmenting") as progress:
            accuracy = octlayers.evaluate(examples, options.model, options.backend, progress)
        print(accuracy)
    else:
        card = _trained(options, examples).card
        validated = Accuracy.from_card(card)
        if validated is None:
            raise InputError("Cross-validation needs two or more labelled B-scans.")
        accuracy = validated
        print(cross_validation_text(card))
    if graders := between_graders(examples):
        print(f"\nSecond grader against the first:\n{graders}")
    if options.output:
        rows = [
            *zip(accuracy.names, accuracy.unsigned_um, accuracy.signed_um, strict=True),
            ("all", accuracy.error_um, None),
        ]
        columns, scores = ["boundary", "unsigned_um", "signed_um"], accuracy.lesions
        table = [(*row, *(scores.values() if row is rows[-1] else ())) for row in rows]
        write_table(options.output, [*columns, *scores], table, stamped=True)


def _inputs(options: Namespace) -> list[str]:
    scans = (*options.scans, *options.diseased, *options.unlabelled, *options.unlabelled_healthy)
    others = (*(options.labels or ()), options.no_retina, options.circle_shapes)
    masks = (mask for _, mask in options.fluid)
    return [
        name
        for name in (*scans, *others, *masks, options.start_from, vars(options).get("base"))
        if name
    ]


def _steps(options: Namespace) -> dict[str, Any]:
    """Training and fine-tuning each have a default of their own."""
    return {} if options.steps is None else {"steps": options.steps}


def _trained(
    options: Namespace, examples: list[LabelledScan], name: str = "custom", credit: str = ""
) -> Model:
    with common.progress_bar("Training") as progress:
        return octlayers.train(
            examples,
            options.appearance,
            name=name,
            credit=credit,
            folds=options.folds,
            seed=options.seed,
            **_steps(options),
            discriminative=not options.generative,
            boundary_terms=not options.no_boundary_terms,
            layer_terms=options.layer_terms,
            checkpoints=options.checkpoints,
            progress=progress,
            circle_shapes=options.circle_shapes,
            start_from=options.start_from,
        )


def _compare_groups(options: Namespace) -> None:
    from octlayers.analysis.groups import compare_groups
    from octlayers.analysis.thickness import side_notes
    from octlayers.figures import plots
    from octlayers.io.outputs.plot_file import save_figure
    from octlayers.io.tables import write_table

    if not (options.controls and options.cases):
        raise InputError("Comparing groups needs both --controls and --cases.")

    doubts: dict[str, None] = {}
    unscored = []

    def group(paths: list[str]) -> Iterator[Segmentation]:
        for path in paths:
            if is_result(Path(path)):
                result = common.read_result(path, options)
            else:
                scan = common.read_scan(path, options)
                result = octlayers.segment(scan, options.model, options.backend)
            if result.pattern == "circle":  # only their scores name sides
                doubts.update(dict.fromkeys(side_notes(result)))
            if not np.isfinite(result.abnormality).any():
                unscored.append(path)
            yield result

    curves = compare_groups(group(options.controls), group(options.cases))
    print(f"{'score':<14}   AUC  sensitivity at 70% and 90% specificity")
    for name, roc in curves.items():
        print(
            f"{name:<14} {roc.auc:5.2f}  {roc.sensitivity(0.7):4.0%}  {roc.sensitivity(0.9):4.0%}"
        )
    for text in doubts:
        common.note(text)
    if unscored:
        common.note(
            f"{len(unscored)} of the scans have no abnormality and are left out of its ROC: they "
            "show too little retina, or the model has no norm for them."
        )
    if options.output:
        rows = [
            (name, 1 - false, true)
            for name, roc in curves.items()
            for false, true in zip(roc.false_positive, roc.true_positive, strict=True)
        ]
        write_table(options.output, ("score", "specificity", "sensitivity"), rows, stamped=True)
    if options.plot:
        figure = plots.new_figure(5, 5)
        plots.draw_roc(figure, curves)
        save_figure(figure, options.plot)
