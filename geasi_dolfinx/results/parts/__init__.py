"""The kinds of part that a result may hold. Each words its own section."""

from geasi_dolfinx.results.parts import measured, paced, places, reentry, rhythms, sites, wave

__all__ = ["measured", "paced", "places", "reentry", "rhythms", "sites", "wave"]
