"""The exceptions that users of the library handle."""


class InputError(ValueError):
    """Bad input. The message says what is wrong with which file, and what to do."""


class OrientationError(InputError):
    """The retina lies upside down or on its side.

    ``Scan.reoriented(error.turn)`` mends it.
    """

    def __init__(self, message: str, turn: str = "flip") -> None:
        super().__init__(message)
        self.turn = turn


class Cancelled(Exception):
    """Raise this from a progress callback to stop the work."""
