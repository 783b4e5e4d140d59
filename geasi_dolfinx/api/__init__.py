"""The public faces: Functions in, Functions out."""

import mpi4py.MPI  # Before DOLFINx, also where a pickle imports this package.

from geasi_dolfinx.api.conduction import conduction_system
from geasi_dolfinx.api.ecg import ECGModel, box_torso, lead_fields
from geasi_dolfinx.api.fitting import fit, fit_beats
from geasi_dolfinx.api.meshes import example_heart, prepare_heart, read_mesh
from geasi_dolfinx.api.misfit import Misfit
from geasi_dolfinx.api.monodomain import stimulus
from geasi_dolfinx.api.optimizer import Optimizer, Splitter
from geasi_dolfinx.api.patient import Patient, calibrate
from geasi_dolfinx.api.readers import read_ecg, read_electrodes, read_map
from geasi_dolfinx.api.result import FitResult, load_result
from geasi_dolfinx.api.solver import EikonalSolver
from geasi_dolfinx.api.standard import standard_heart
from geasi_dolfinx.api.tracer import GeodesicTracer
from geasi_dolfinx.api.wave import Wave
from geasi_dolfinx.forward.conduction import conduction_tensor
from geasi_dolfinx.forward.ecg.leads import Leads
from geasi_dolfinx.forward.ecg.parameters import ECGParameters
from geasi_dolfinx.measurements.activation_map import ActivationMap
from geasi_dolfinx.measurements.ecg import ECG
from geasi_dolfinx.sites import Sites
