"""What is likely before the data are seen."""
