"""Files in and out. ``reader.py`` is the one way in, and ``export.py`` the one way out."""
