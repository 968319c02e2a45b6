"""Numbers from a finished segmentation: thickness, the fovea and quality. Nothing here draws."""
