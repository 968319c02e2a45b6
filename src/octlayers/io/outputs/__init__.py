"""Writers of single formats, and the guard that says which files may be replaced."""
