"""The VTK family: the library in a process of its own, and a quick path for plain files."""
