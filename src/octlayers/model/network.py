"""The learned appearance model: a small network in ONNX Runtime."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from octlayers.compute.backend import Backend
from octlayers.core.boundaries import IZ_EDGE, RPE_EDGE
from octlayers.core.errors import InputError
from octlayers.model.appearance import Evidence, Settings, batched
from octlayers.model.band import Band

_VOTE_FOR_IZ = 0.7  # the logit that best parted the two kinds of held-out eyes
_LEAST_SURE = 0.6  # of the nodes that seem to show retina
_VAGUE_NATS = 2.1  # per boundary in the data term


@dataclass(frozen=True)
class Prediction:
    """What the network sees in one band.

    Attributes
    ----------
    channels : (channels, nodes, rows) array
        Log-probabilities of each boundary, and last of OS-RPE's second edge if there is one.
    usable : (nodes,) array
        The probability of retina.
    os_rpe
        The index of OS-RPE, if it has two edges.
    iz_vote
        The logit that the band is like the scans in which graders chose the interdigitation zone.
    """

    channels: np.ndarray
    usable: np.ndarray
    os_rpe: int | None = None
    iz_vote: float = 0.0

    def log_rows(self, edge: str = "") -> np.ndarray:
        """(boundaries, nodes, rows), with OS-RPE on the given edge or on the one voted for."""
        if self.os_rpe is None:
            return self.channels
        log_rows = self.channels[:-1]
        if (edge or elected_edge([self])) == IZ_EDGE:
            log_rows = log_rows.copy()
            log_rows[self.os_rpe] = self.channels[-1]
        return log_rows


def elected_edge(predictions: Sequence[Prediction]) -> str:
    """The edge of OS-RPE that these bands vote for, each by its share of retina, or ""."""
    if predictions[0].os_rpe is None:
        return ""
    lead = sum((one.iz_vote - _VOTE_FOR_IZ) * one.usable.mean() for one in predictions)
    return IZ_EDGE if lead > 0 else RPE_EDGE


class NetworkAppearance:
    """Gives p(c|y) down each column for each boundary, and whether the column shows retina.

    ``os_rpe`` is the index of that boundary, if the network has learnt two edges for it.
    """

    regions = 1

    def __init__(self, onnx: bytes, boundaries: int, os_rpe: int | None = None) -> None:
        self.onnx = onnx
        self.boundaries = boundaries
        self.os_rpe = os_rpe
        self._sessions: dict[str, Any] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[bytes, int, int | None]]:
        return NetworkAppearance, (self.onnx, self.boundaries, self.os_rpe)

    def arrays(self) -> dict[str, np.ndarray]:
        arrays = {"onnx": np.frombuffer(self.onnx, np.uint8)}
        return arrays if self.os_rpe is None else {**arrays, "os_rpe": np.array(self.os_rpe)}

    def predict(self, band: Band, device: str = "cpu") -> Prediction:
        """Run the network on one band."""
        try:
            outputs = self._session(device).run(None, {"band": band.image[None, None]})
        except Exception as error:  # ONNX Runtime's exceptions share no narrower base
            if device != "cpu":
                return self.predict(band)
            raise InputError(f"The model's network does not run: {error}") from error
        two_edges = self.os_rpe is not None
        channels, usable, *votes = outputs
        expected = (1, self.boundaries + two_edges, len(band.nodes), band.image.shape[1])
        if (
            channels.shape != expected
            or not np.isfinite(channels.sum())
            or (two_edges and not votes)
        ):
            raise InputError("The model's network gives no valid output. Train it again.")
        vote = float(votes[0].mean()) if two_edges else 0.0
        return Prediction(channels[0], expit(usable[0]), self.os_rpe, vote)

    def evidence(
        self, bands: Sequence[Band], regions: Sequence[int], settings: Settings, backend: Backend
    ) -> Evidence:
        predictions = [self.predict(band, backend.name) for band in bands]
        edge = settings.os_rpe or elected_edge(predictions)
        log_weights = batched([one.log_rows(edge) for one in predictions], np)
        usable = np.stack([one.usable for one in predictions])
        return Evidence(backend.xp.asarray(log_weights), usable, edge)

    def fitness(self, usable: np.ndarray, data_term: np.ndarray) -> float:
        return float(usable.mean())

    def declines(self, usable: np.ndarray, data_term: np.ndarray, settings: Settings) -> bool:
        """Patches of other pictures can pass for a lesion, but neither surely nor sharply."""
        seen = usable > 0.5
        in_doubt = (usable > settings.sure_of_retina).sum() < _LEAST_SURE * seen.sum()
        return bool(in_doubt and np.median(data_term[seen].mean(axis=1)) > _VAGUE_NATS)

    def _session(self, device: str) -> Any:
        import onnxruntime

        with self._lock:
            if device not in self._sessions:
                options = onnxruntime.SessionOptions()
                options.intra_op_num_threads = options.inter_op_num_threads = 1
                options.enable_mem_pattern = False  # it would keep a plan for every band size
                options.log_severity_level = 4
                providers: list[Any] = ["CPUExecutionProvider"]
                available = onnxruntime.get_available_providers()
                if device == "cuda" and "CUDAExecutionProvider" in available:
                    exact = {"use_tf32": "0", "cudnn_conv_algo_search": "HEURISTIC"}
                    providers.insert(0, ("CUDAExecutionProvider", exact))
                self._sessions[device] = onnxruntime.InferenceSession(self.onnx, options, providers)
            return self._sessions[device]
