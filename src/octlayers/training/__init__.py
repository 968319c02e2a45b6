"""Fitting, augmentation, calibration and the phantom."""
