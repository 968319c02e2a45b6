"""The learned appearance model: a small network in ONNX Runtime."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import expit

from octlayers.compute.backend import Backend
from octlayers.core.errors import InputError
from octlayers.model.appearance import Evidence, Settings, batched
from octlayers.model.band import Band


class NetworkAppearance:
    """Gives p(c|y) down each column for each boundary, and whether the column shows retina."""

    regions = 1

    def __init__(self, onnx: bytes, boundaries: int) -> None:
        self.onnx = onnx
        self.boundaries = boundaries
        self._sessions: dict[str, Any] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[bytes, int]]:
        return NetworkAppearance, (self.onnx, self.boundaries)

    def arrays(self) -> dict[str, np.ndarray]:
        return {"onnx": np.frombuffer(self.onnx, np.uint8)}

    def predict(self, band: Band, device: str = "cpu") -> tuple[np.ndarray, np.ndarray]:
        """Log-probabilities (boundaries, nodes, rows), and the probability of retina per node."""
        try:
            log_rows, usable = self._session(device).run(None, {"band": band.image[None, None]})
        except Exception as error:  # ONNX Runtime's exceptions share no narrower base
            if device != "cpu":
                return self.predict(band)
            raise InputError(f"The model's network does not run: {error}") from error
        expected = (1, self.boundaries, len(band.nodes), band.image.shape[1])
        if log_rows.shape != expected or not np.isfinite(log_rows.sum()):
            raise InputError("The model's network gives no valid output. Train it again.")
        return log_rows[0], expit(usable[0])

    def evidence(
        self, bands: Sequence[Band], regions: Sequence[int], settings: Settings, backend: Backend
    ) -> Evidence:
        log_rows, usable = zip(*(self.predict(band, backend.name) for band in bands), strict=True)
        return Evidence(backend.xp.asarray(batched(log_rows, np)), np.stack(usable))

    def fitness(self, usable: np.ndarray, data_term: np.ndarray) -> float:
        return float(usable.mean())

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
