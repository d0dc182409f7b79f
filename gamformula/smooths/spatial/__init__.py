"""The geometry behind the spatial bases: polygons, neighbours, and the grid of a soap film."""
