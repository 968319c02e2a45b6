"""What changed between two visits of one eye, and whether that is more than noise."""
