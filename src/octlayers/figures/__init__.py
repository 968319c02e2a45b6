"""All that draws or words a result: plots, overlays, the 3-D scene and the printed page."""
