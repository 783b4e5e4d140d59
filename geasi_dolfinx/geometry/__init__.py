"""A DOLFINx mesh as flat arrays, and the search for points in it."""
