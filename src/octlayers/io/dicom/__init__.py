"""DICOM ophthalmic tomography."""
