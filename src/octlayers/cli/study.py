"""The batch command."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

from octlayers.cli import common
from octlayers.core.scan import PATTERNS


def add_commands(commands: Any) -> None:
    """Add batch."""
    parser = common.add_command(commands, batch)
    parser.add_argument("folder")
    parser.add_argument(
        "-o", "--output", required=True, help="the folder for results, summary and report"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="an existing Dask cluster")
    common.add_model(parser)
    common.add_geometry(parser)
    parser.add_argument("--pattern", choices=PATTERNS)
    common.add_sides(parser)
    parser.add_argument(
        "--manifest", metavar="CSV", help="a row per scan: its file, its options and your columns"
    )
    parser.add_argument(
        "--single-pictures",
        action="store_true",
        help="each picture is a scan; otherwise those in a subfolder are one volume",
    )
    parser.add_argument(
        "--redo",
        action="store_true",
        help="segment reviewed and corrected scans again if the model or the options have changed",
    )
    parser.add_argument(
        "--thickness-maps",
        action="store_true",
        help="also write each scan's full thickness maps as arrays, and keep them up to date",
    )


def batch(options: Namespace) -> int:
    """Segment every scan in a folder. Exits with 1 if any failed, or the summary did."""
    from tqdm.contrib.logging import logging_redirect_tqdm

    from octlayers.batch import run_batch

    common.check_output_folder(options.output)
    with common.progress_bar("Scans") as progress, logging_redirect_tqdm():
        outcome = run_batch(
            options.folder,
            options.output,
            options.model,
            backend=options.backend,
            scheduler=options.scheduler,
            spacing_um=options.spacing,
            laterality=options.laterality,
            pattern=options.pattern,
            **common.sides(options),
            manifest=options.manifest,
            single_pictures=options.single_pictures,
            redo=options.redo,
            thickness_maps=options.thickness_maps,
            progress=progress,
        )
    print(
        f"{outcome.done} segmented, {outcome.skipped} already done, {len(outcome.failures)} failed."
    )
    if outcome.compared:
        print(f"{outcome.compared} visits compared with their first: see changes.csv.")
    summary = outcome.summary.name if outcome.summary else "summary.csv"
    print(f"See {Path(options.output) / 'report.html'} and {summary} beside it.")
    return 1 if outcome.failures or summary != "summary.csv" else 0
