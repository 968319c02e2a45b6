"""The release, which results and exported files record."""

__version__ = "0.3.0"
