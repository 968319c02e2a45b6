"""The five stages, which ``stages.py`` calls in order, and ``segment`` and ``correct``."""
