"""``python -m octlayers``."""

from octlayers.cli import run

run()
