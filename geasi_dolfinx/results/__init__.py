"""Plain, picklable records of what was found."""
