"""From measurements to sites."""
