"""Segment a whole study, and review it worst first."""

from octlayers.batch.runner import Outcome, run_batch
from octlayers.batch.study import Study

__all__ = ["Outcome", "Study", "run_batch"]
