"""The method's five stages: band, evidence, choice of prior, loop and calibration."""
