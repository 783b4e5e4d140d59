"""One heart as one object: its tissue, anatomy and leads, and what has been solved for it."""
