"""Lesions and pacing leads, tried on a fitted heart."""
