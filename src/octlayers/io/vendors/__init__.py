"""The device makers' own formats."""
