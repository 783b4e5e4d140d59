"""The eikonal solver."""
