"""The standard heart's files, which ``meshes/standard_heart.py`` makes."""

from dataclasses import asdict, replace

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.ecg.parameters import ECGParameters
from geasi_dolfinx.heart.leads import LeadSystem, Poses
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.io.meshes.heart import EXAMPLE

FOLDER = EXAMPLE / "standard"
MESH, LEADS, RECORD = "heart.vtu", "leads.npz", "record.edf"
VELOCITY = (0.7, 0.5, 0.33)  # mm/ms along fibre, sheet and normal, as in human muscle.


def standard_electrodes() -> dict[str, Array]:
    """Their places in mm, by name."""
    with np.load(FOLDER / LEADS) as stored:
        return dict(zip(stored["electrodes"].tolist(), stored["places"], strict=True))


def in_standard_chest(heart: HeartModel) -> HeartModel:
    """The heart of ``MESH``, with its leads."""
    with np.load(FOLDER / LEADS) as stored:
        patterns = stored["patterns"][heart.layout.input_index].astype(np.float64)
        poses = Poses(patterns, stored["mixing"])
        names = tuple(stored["names"].tolist())
    fields, sources = poses.fields(np.zeros(poses.size)), heart.tissue.medium.metric.cell
    leads = LeadSystem(names, np.eye(len(names)), fields, sources, False, asdict(ECGParameters()))
    return replace(heart, leads=leads, is_standard=True, poses=poses)
