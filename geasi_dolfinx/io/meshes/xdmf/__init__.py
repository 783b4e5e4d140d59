"""The parts of XDMF that are no meshes."""
