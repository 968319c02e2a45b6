"""The reader, the writer and the sample that ``napari.yaml`` offers."""
