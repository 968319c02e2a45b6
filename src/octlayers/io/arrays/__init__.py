"""Scans in the array formats of NumPy, MATLAB, NIfTI and eyepy."""
