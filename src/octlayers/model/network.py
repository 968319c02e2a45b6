"""The learned appearance model: a small network in ONNX Runtime."""

from __future__ import annotations

import os
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from octlayers.compute.backend import Backend, DeviceError
from octlayers.compute.onnx_runtime import check_on_cuda, cpu_session, cuda_session, network_device
from octlayers.compute.threads import idle_threads, parallel_map
from octlayers.core.boundaries import IZ_EDGE, RPE_EDGE
from octlayers.core.errors import InputError, in_one_line, is_out_of_memory
from octlayers.model.appearance import Evidence, Settings, batched
from octlayers.model.band import Band

_LEAST_SURE = 0.6  # of the nodes that seem to show retina
_VAGUE_NATS = 2.1  # per boundary in the data term
_SUREST_LOGIT = 20.0
_MOST_THREADS = 4  # for a lone B-scan, whose layers are too small to share among more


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
    fluid : (2, working columns, rows) array
        The probability of intraretinal and of subretinal fluid, if the network has learnt them.
    """

    channels: np.ndarray
    usable: np.ndarray
    os_rpe: int | None = None
    fluid: np.ndarray | None = None

    def log_rows(self, edge: str = "") -> np.ndarray:
        """(boundaries, nodes, rows), with OS-RPE on the given edge or else on the RPE."""
        if self.os_rpe is None:
            return self.channels
        log_rows = self.channels[:-1]
        if edge == IZ_EDGE:
            log_rows = log_rows.copy()
            log_rows[self.os_rpe] = self.channels[-1]
        return log_rows


class NetworkAppearance:
    """Gives p(c|y) down each column for each boundary, and whether the column shows retina.

    ``os_rpe`` is the index of that boundary, if the network has learnt two edges for it.
    ``integer_onnx`` is the same network with 8-bit values, which the CPU runs if it is there.
    With ``finds_fluid``, its third output is the logits of fluid.
    """

    regions = 1

    def __init__(
        self,
        onnx: bytes,
        boundaries: int,
        os_rpe: int | None = None,
        integer_onnx: bytes = b"",
        finds_fluid: bool = False,
    ) -> None:
        self.onnx = onnx
        self.boundaries = boundaries
        self.os_rpe = os_rpe
        self.integer_onnx = integer_onnx
        self.finds_fluid = finds_fluid
        self._sessions: dict[tuple[str, int, int], Any] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[bytes, int, int | None, bytes, bool]]:
        parts = self.onnx, self.boundaries, self.os_rpe, self.integer_onnx, self.finds_fluid
        return NetworkAppearance, parts

    def with_integers(self, integer_onnx: bytes) -> NetworkAppearance:
        """The network with another 8-bit form. With an empty one, the CPU runs its floats."""
        return NetworkAppearance(
            self.onnx, self.boundaries, self.os_rpe, integer_onnx, self.finds_fluid
        )

    def arrays(self) -> dict[str, np.ndarray]:
        arrays = {"onnx": np.frombuffer(self.onnx, np.uint8)}
        if self.integer_onnx:
            arrays["integer_onnx"] = np.frombuffer(self.integer_onnx, np.uint8)
        if self.finds_fluid:
            arrays["finds_fluid"] = np.array(True)
        return arrays if self.os_rpe is None else {**arrays, "os_rpe": np.array(self.os_rpe)}

    def predict(self, band: Band, device: str = "cpu") -> Prediction:
        """Run the network on one band. On "cuda", it runs there or raises ``DeviceError``."""
        channels, usable, *further = self._outputs(band, device)
        count = self.boundaries + (self.os_rpe is not None)
        logits = further[0] if self.finds_fluid and further else np.zeros(0)
        if (
            channels.shape != (1, count, len(band.nodes), band.image.shape[1])
            or (self.finds_fluid and logits.shape != (1, 2, *band.image.shape))
            or not np.isfinite(channels.sum() + logits.sum())
        ):
            if device == "cuda":
                raise DeviceError("ONNX Runtime gave no valid output")
            raise InputError("The model's network gives no valid output. Train it again.")
        fluid = None
        if self.finds_fluid:
            odds = np.exp(np.clip(logits[0], -_SUREST_LOGIT, _SUREST_LOGIT))
            fluid = odds / (1 + odds[0] + odds[1])
        return Prediction(channels[0], expit(usable[0]), self.os_rpe, fluid)

    def evidence(
        self, bands: Sequence[Band], regions: Sequence[int], settings: Settings, backend: Backend
    ) -> Evidence:
        device = network_device(backend)
        each = parallel_map if device == "cpu" else map
        predictions = list(each(lambda band: self.predict(band, device), bands))
        edge = "" if self.os_rpe is None else settings.os_rpe or RPE_EDGE
        log_weights = batched([one.log_rows(edge) for one in predictions], np)
        usable = np.stack([one.usable for one in predictions])
        fluid = [one.fluid for one in predictions if one.fluid is not None]
        return Evidence(log_weights, usable, edge, fluid)

    def fitness(self, usable: np.ndarray, data_term: np.ndarray) -> float:
        return float(usable.mean())

    def declines(self, usable: np.ndarray, data_term: np.ndarray, settings: Settings) -> bool:
        """Patches of other pictures can pass for a lesion, but neither surely nor sharply."""
        seen = usable > 0.5
        in_doubt = (usable > settings.sure_of_retina).sum() < _LEAST_SURE * seen.sum()
        return bool(in_doubt and np.median(data_term[seen].mean(axis=1)) > _VAGUE_NATS)

    def _outputs(self, band: Band, device: str) -> Any:
        try:
            session = self._session(device)
            outputs = session.run(None, {"band": band.image[None, None]})
        except InputError:
            raise
        except Exception as error:  # ONNX Runtime's exceptions share no narrower base
            if device == "cuda":
                raise DeviceError(f"in ONNX Runtime, {in_one_line(error)}") from error
            if is_out_of_memory(error):
                raise MemoryError(in_one_line(error)) from error
            raise InputError(f"The model's network does not run: {error}") from error
        if device == "cuda":
            check_on_cuda(session)
        return outputs

    def _session(self, device: str) -> Any:
        threads = min(idle_threads(), _MOST_THREADS) if device == "cpu" else 1
        key = device, threads, os.getpid()  # a forked child inherits a session without its threads
        with self._lock:
            if key not in self._sessions:
                self._sessions[key] = (
                    cuda_session(self.onnx)
                    if device == "cuda"
                    else cpu_session(self.integer_onnx or self.onnx, threads)
                )
            return self._sessions[key]
