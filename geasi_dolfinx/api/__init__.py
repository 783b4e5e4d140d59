"""The public faces: Functions in, Functions out."""
