"""What the loop finds out about one B-scan."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from octlayers.core.fluid import Patch
from octlayers.model.band import Band

_PER_NODE = (
    "mean", "variance", "quantiles", "guide", "shape_mean", "shape_variance", "usable",
    "start_variance", "cyst_rows",
)  # fmt: skip


@dataclass
class Posterior:
    """q_c and q_b of one B-scan. Arrays are (nodes, boundaries); positions are heights.

    Attributes
    ----------
    mean, variance, quantiles
        Of q_c. The quantiles have a last axis for ``QUANTILE_LEVELS``.
    guide
        Where the other columns of q_b expect each point.
    terms
        The objective is data + shape + prior − entropy + mutual_information, summed.
    objective
        Its value after each round.
    converged
        False if the rounds ran out first.
    prior
        The name of the shape prior.
    usable : (nodes,) array
        The probability that a node shows retina.
    os_rpe
        The edge that OS-RPE follows, as in ``Evidence``.
    start_variance
        Of q_c before q_b acted on it.
    cyst_rows
        The depth of the cysts that a boundary had to pass, above or below.
    """

    mean: np.ndarray
    variance: np.ndarray
    quantiles: np.ndarray
    guide: np.ndarray
    shape_mean: np.ndarray
    shape_variance: np.ndarray
    terms: dict[str, np.ndarray]
    objective: np.ndarray
    converged: bool
    prior: str
    usable: np.ndarray
    os_rpe: str
    start_variance: np.ndarray
    cyst_rows: np.ndarray

    def at_nodes(self, nodes: slice) -> Posterior:
        """The part that lies at some of the nodes."""
        return replace(
            self,
            terms={name: values[nodes] for name, values in self.terms.items()},
            **{name: getattr(self, name)[nodes] for name in _PER_NODE},
        )


@dataclass(frozen=True)
class Inference:
    """A posterior, with the band in whose coordinates it is given, and any fluid in the B-scan."""

    band: Band
    posterior: Posterior
    fluid: Patch | None = None
