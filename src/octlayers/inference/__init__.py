"""From a scan to its segmentation. Start reading at ``segment.py``."""
