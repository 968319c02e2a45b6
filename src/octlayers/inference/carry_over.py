"""When a scan is segmented again, keep all that the user had said and done.

Of several values for one fact, the first of these counts:

1. an option that is given now, and was not given so before;
2. what was set by hand in the earlier result;
3. an option that was given before;
4. what the file says;
5. what the earlier result had.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np

from octlayers.core.edits import (
    SIDE_FACTS,
    TITLES,
    AsRead,
    Facts,
    as_arguments,
    differing,
    value_in_words,
)
from octlayers.core.errors import InputError, InputWarning
from octlayers.core.geometry import ASSUMED
from octlayers.core.notes import Code, Note
from octlayers.core.placement import are_across
from octlayers.core.scan import FILE, Scan
from octlayers.core.segmentation import Segmentation, check_match
from octlayers.inference.correction.points import with_marks
from octlayers.model.model import Model


@dataclass(frozen=True)
class Inheritance:
    """What a new result takes from the ``previous`` one.

    Attributes
    ----------
    scan
        The scan to segment, with the facts that count.
    as_read
        The same without those that were set ``by_hand``.
    """

    previous: Segmentation
    scan: Scan
    as_read: AsRead
    by_hand: Facts

    @classmethod
    def of(cls, previous: Segmentation, scan: Scan, model: Model) -> Inheritance:
        """Warns wherever the scan and the earlier result disagree."""
        check_match(scan, previous)
        previous.check()
        edits = previous.edits
        if lost := sorted({point.boundary for point in edits.corrections} - set(model.names)):
            raise InputError(
                f"There are corrections on {', '.join(lost)}, which the model {model.name} lacks. "
                "Remove them, or keep the earlier model."
            )
        now, before = AsRead.of(scan), previous.facts_as_read
        news = now.news_since(before)
        unknown = {name: value for name, value in before.facts.items() if name not in now.facts}
        options = {name: value for name, value in before.options.items() if name not in now.given}
        firm = news
        if previous.geometry is None:  # release 0.1.0 misread radial scans and vertical rasters
            firm = now.facts
            if scan.source_of("pattern") == FILE:
                options.pop("pattern", None)
        kept = fitting({**unknown, **options}, firm)
        by_hand = fitting({n: value for n, value in edits.facts.items() if n not in news}, news)

        as_before = scan.adjusted(**as_arguments(differing(kept, now.facts)))
        told = as_before.adjusted(**as_arguments(by_hand))
        _warn(scan, told, previous)
        given = now.given | (options.keys() & kept.keys())
        return cls(previous, told, AsRead(AsRead.of(as_before).facts, given), by_hand)

    def given_to(self, fresh: Segmentation, model: Model) -> Segmentation:
        """The fresh result with the edits, and with the B-scans that it left out."""
        previous, edits, facts = self.previous, self.previous.edits, dict(self.as_read.facts)
        if "pattern" not in self.by_hand:  # a model for circles takes a lone line for one
            facts["pattern"] = fresh.pattern
        # Segmenting drops a spacing that the retina contradicts, but the user may insist on it.
        fresh = fresh.restate(**as_arguments(self.by_hand), fovea=edits.fovea)
        fresh = fresh.replace(as_read=AsRead(facts, self.as_read.given))
        reused = np.zeros_like(fresh.segmented)
        is_alike = np.array_equal(previous.nodes, fresh.nodes)
        if is_alike and previous.model_checksum == fresh.model_checksum:
            reused = previous.segmented & ~fresh.segmented
            fresh = fresh.with_part(previous.part(np.flatnonzero(reused).tolist()))
        if edits.painted:
            if fresh.fluid is None:
                raise InputError(
                    f"There is painted fluid, and the model {model.name} finds no fluid. "
                    "Keep the earlier model, or write to another file."
                )
            fresh = fresh.replace(fluid=fresh.fluid.with_paint(edits.painted))
        marks = [
            mark._replace(boundary=fresh.names.index(previous.names[mark.boundary]))
            for mark in previous.marks
            if not reused[mark.bscan]
        ]
        return with_marks(self.scan, fresh, marks, model)


def fitting(facts: Facts, firm: Facts) -> Facts:
    """The facts, without their sides if no raster can have those beside the ``firm`` ones."""
    if are_across(*({**firm, **facts}.get(name) for name in SIDE_FACTS)):
        return facts
    return {name: value for name, value in facts.items() if name not in SIDE_FACTS}


def overruled_notes(by_hand: Facts, used: Facts) -> tuple[Note, ...]:
    """A note on each fact that was set by hand, and is now used otherwise."""
    return tuple(
        Note(
            Code.HAND_SET_OVERRULED,
            what=TITLES[name],
            new=value_in_words(used.get(name, "unknown")),
            old=value_in_words(value),
        )
        for name, value in differing(by_hand, used).items()
    )


def _warn(scan: Scan, told: Scan, previous: Segmentation) -> None:
    """Say what overrules the scan, and which of the user's earlier words no longer count."""
    read, used = AsRead.of(scan).facts, AsRead.of(told).facts
    texts = [
        f"The {TITLES[name]} stays {value_in_words(value)}, as in the earlier result. "
        f"The scan says {value_in_words(read[name])}."
        for name, value in differing(used, read).items()
        if name in read and scan.source_of(name) != ASSUMED
    ]
    texts += overruled_notes(previous.edits.facts, used)
    for text in texts:
        warnings.warn(text, InputWarning, stacklevel=4)
