"""The kinds of part that a result may hold. Each words its own section."""

from geasi_dolfinx.results.parts.conduction import (
    ConductedBeat,
    Repolarisation,
    SimulatedPattern,
)
from geasi_dolfinx.results.parts.measured import BesideECG, BesideMap
from geasi_dolfinx.results.parts.paced import PacedBeats
from geasi_dolfinx.results.parts.pattern import Pattern
from geasi_dolfinx.results.parts.places import PacingAdvice, Places
from geasi_dolfinx.results.parts.plans import AblationPlan, PacingPlan
from geasi_dolfinx.results.parts.record import WholeRecord
from geasi_dolfinx.results.parts.reentry import Mechanism, Reentry
from geasi_dolfinx.results.parts.rhythms import LikelyMap, Origin
from geasi_dolfinx.results.parts.sites import SitesFound
from geasi_dolfinx.results.parts.wave import Activation, Duration, Fit, FittedTissue
