"""Checks before segmenting: where a picture has its B-scan, and whether it is upright."""
