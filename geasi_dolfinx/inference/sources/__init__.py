"""What starts a beat or keeps it going: its unknowns, its wave, and what a result says."""
