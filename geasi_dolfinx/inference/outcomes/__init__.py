"""From a search's answer, or a simulated wave, to the outcome that users get."""
