"""Boundaries and lesions that someone drew, for training and evaluation."""
