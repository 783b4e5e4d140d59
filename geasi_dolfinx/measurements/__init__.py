"""What was measured, as users pass it."""
