"""Quality, thickness and evaluation of finished segmentations."""
