"""ECGs."""
