"""The pieces from which the panels are built."""
