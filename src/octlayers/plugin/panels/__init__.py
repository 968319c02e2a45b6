"""The docked panels and their tabs."""
