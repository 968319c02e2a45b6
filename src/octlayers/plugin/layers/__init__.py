"""What is on napari's canvas: our layers and the labels over them."""
