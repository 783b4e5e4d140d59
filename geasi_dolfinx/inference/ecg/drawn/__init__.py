"""A record beside a bank of drawn beats: its pattern, its mean map, and one likely beat."""
