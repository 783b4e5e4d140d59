"""The wave of each kind of source: from sites, or round a circuit."""
