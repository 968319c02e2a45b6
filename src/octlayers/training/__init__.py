"""Fitting, augmentation, calibration, evaluation and the phantom."""
