"""What may explain an ECG alone. A new hypothesis is a file here, and a place in this list."""

from geasi_dolfinx.inference.ecg.hypotheses.calibrated import Calibrated
from geasi_dolfinx.inference.ecg.hypotheses.conducted import Conducted
from geasi_dolfinx.inference.ecg.hypotheses.focal import Focal
from geasi_dolfinx.inference.ecg.hypotheses.free import Free
from geasi_dolfinx.inference.ecg.hypotheses.hypothesis import Hypothesis
from geasi_dolfinx.inference.ecg.hypotheses.lining import Lining
from geasi_dolfinx.inference.ecg.hypotheses.posed_focal import PosedFocal

HYPOTHESES: list[type[Hypothesis]] = [Calibrated, Focal, PosedFocal, Conducted, Lining, Free]
