"""Thickness, fovea, quality and plots of finished segmentations."""
