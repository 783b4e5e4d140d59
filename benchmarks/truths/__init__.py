"""Simulated hearts, chests and ECGs that differ from what a fit is told."""
