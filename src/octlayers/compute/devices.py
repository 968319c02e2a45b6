"""Choose a back end."""

from octlayers.compute.backend import Backend
from octlayers.compute.cpu import CPU
from octlayers.compute.cuda import probe
from octlayers.core.errors import InputError

BACKENDS = ("auto", "cpu", "cuda")


def select_backend(name: str) -> Backend:
    """The back end of that name; for "auto", CUDA if it works and otherwise the CPU."""
    if name not in BACKENDS:
        raise InputError(f"The back end must be auto, cpu or cuda, not {name!r}.")
    if name == "cpu":
        return CPU
    found = probe()
    if not isinstance(found, str):
        return found
    if name == "cuda":
        raise InputError(f"The cuda back end cannot run: {found}")
    return CPU
