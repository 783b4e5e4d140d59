"""One module a mesh format. Each has ``SUFFIXES`` and ``read``."""
