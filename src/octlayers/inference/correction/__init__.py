"""Mend a result with the user's points."""
