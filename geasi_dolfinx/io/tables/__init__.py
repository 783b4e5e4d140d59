"""Tables of points: maps, sites and electrodes."""
