"""What users write in UFL: read in each cell, and differentiated."""
