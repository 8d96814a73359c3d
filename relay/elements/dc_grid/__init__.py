"""Protection for meshed DC grids: the bus differential, and the standard methods for lines."""
