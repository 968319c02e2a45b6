"""The joint prior, which segments a whole raster under one shape."""
