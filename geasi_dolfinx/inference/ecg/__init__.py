"""Fits to an ECG: one origin, a normal beat, or any sites."""
