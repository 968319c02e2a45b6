"""Everything that imports napari, magicgui or Qt."""

PLUGIN = "napari-oct-layers"  # our name in napari
