"""The visits of a study's eyes: their order, their changes, and ``changes.csv``."""
