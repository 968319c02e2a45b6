"""The widget that compares two open scans of an eye."""
