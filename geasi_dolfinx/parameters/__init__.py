"""The unknowns, a block for each kind."""
