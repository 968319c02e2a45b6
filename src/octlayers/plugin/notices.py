"""Tell the user of bad input. The reader uses this too, so it needs no Qt."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from napari.utils.notifications import show_error

from octlayers.core.errors import OUT_OF_MEMORY, InputError, InputWarning, is_out_of_memory


@contextmanager
def notifying() -> Iterator[None]:
    """Show bad input, or a lack of memory, as a notification. Also a decorator."""
    try:
        yield
    except InputError as error:
        show_error(inert(str(error)))
    except Exception as error:
        if not is_out_of_memory(error):
            raise
        show_error(OUT_OF_MEMORY)


def inert(text: str) -> str:
    """Keep Qt from taking a user's text for markup, where the format cannot be set."""
    return text.replace("<", "<\N{WORD JOINER}")


@contextmanager
def input_warnings() -> Iterator[list[str]]:
    """Collect the text of each ``InputWarning``. Python would show only the first of a kind."""
    texts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        yield texts
    for one in caught:
        if issubclass(one.category, InputWarning):
            texts.append(str(one.message))
        else:
            warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
