"""Meshes, with their fibres, regions and surfaces."""
