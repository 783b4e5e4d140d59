"""The search for a map: a first guess, a list of moves, one loop and one score."""
