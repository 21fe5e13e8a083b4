#!/usr/bin/python3
"""Writes sub-01_asl.*, a small synthetic pCASL scan in BIDS form, and its true blood flow.

Given an output folder of vbimage, it draws the README's picture instead:

    asl_scan.py [RESULT PICTURE.png]
"""

import json
import sys
from pathlib import Path

import nibabel
import numpy as np

HERE = Path(__file__).parent
SHAPE, VOXEL = (44, 52, 4), (3.5, 3.5, 7.0)
DELAYS, REPEATS, TAU, SLICE_STEP, TR = [0.4, 0.8, 1.2, 1.6, 2.0], 2, 1.8, 0.04, 4.2
T1, T1_BLOOD, PARTITION, EFFICIENCY, NOISE = 1.3, 1.65, 0.9, 0.85, 1.5


def anatomy():
    """M0, flow and arrival time of a folded cortex around white matter, with a lesion on one side."""
    x, y, z = np.meshgrid(*(np.linspace(-1, 1, n) for n in SHAPE), indexing="ij")
    radius, angle = np.hypot(x, y) * (1.08 + 0.05 * z), np.arctan2(y, x)
    grey = 1 / (1 + np.exp(-(radius - 0.66 - 0.1 * np.cos(12 * angle + z)) / 0.03))
    grey = np.maximum(grey, np.exp(-((np.hypot(abs(x) - 0.18, (y - 0.05) / 1.6) / 0.12) ** 4)))
    lesion = np.exp(-((np.hypot(x - 0.62, y - 0.3) / 0.28) ** 4))
    flow = (22 + 40 * grey) * (1 - 0.55 * lesion)
    arrival = 1.3 - 0.4 * grey - 0.2 * y + 0.6 * lesion
    return (radius < 1) * (3000 + 500 * grey), (radius < 1) * flow, arrival


def write_scan():
    m0, flow, arrival = anatomy()
    rng, t1 = np.random.default_rng(0), 1 / (1 / T1 + 0.01 / PARTITION)
    measured = m0 * (1 - np.exp(-TR / T1))
    volumes, types, delays = [measured], ["m0scan"], [0]
    for delay in DELAYS * REPEATS:
        since = TAU + delay + SLICE_STEP * np.arange(SHAPE[2]) - arrival
        shape = np.exp(-np.maximum(since - TAU, 0) / t1) - np.exp(-np.maximum(since, 0) / t1)
        difference = 2 * EFFICIENCY * m0 / PARTITION * flow / 6000 * t1 * np.exp(-arrival / T1_BLOOD) * shape
        volumes += [measured, measured - difference]
        types += ["control", "label"]
        delays += [delay, delay]
    series = np.stack(volumes, -1) + (m0 > 0)[..., None] * rng.normal(0, NOISE, (*SHAPE, len(volumes)))
    affine = np.diag([*VOXEL, 1])
    for name, values in ("sub-01_asl", series.round().astype("i2")), ("sub-01_truecbf", flow.round(1).astype("f4")):
        image = nibabel.Nifti1Image(values, affine)
        image.header.set_xyzt_units("mm", "sec")
        nibabel.save(image, HERE / f"{name}.nii.gz")
    (HERE / "sub-01_aslcontext.tsv").write_text("\n".join(["volume_type", *types, ""]))
    sidecar = {
        "ArterialSpinLabelingType": "PCASL",
        "MagneticFieldStrength": 3,
        "MRAcquisitionType": "2D",
        "EchoTime": 0.012,
        "LabelingDuration": TAU,
        "PostLabelingDelay": delays,
        "SliceTiming": [SLICE_STEP * z for z in range(SHAPE[2])],
        "BackgroundSuppression": False,
        "M0Type": "Included",
        "RepetitionTimePreparation": TR,
        "TotalAcquiredPairs": len(DELAYS) * REPEATS,
    }
    lines = ",\n".join(f'  "{key}": {json.dumps(value)}' for key, value in sidecar.items())
    (HERE / "sub-01_asl.json").write_text("{\n" + lines + "\n}\n")


def draw(result, picture):
    import matplotlib.pyplot as plt

    def slice_of(path):
        return np.ma.masked_equal(nibabel.load(path).get_fdata()[:, :, 1].T, 0)

    panels = [
        ("true flow", slice_of(HERE / "sub-01_truecbf.nii.gz"), "ml/100 g/min", 0, 75, "inferno"),
        ("mean_cbf", slice_of(f"{result}/mean_cbf.nii.gz"), "ml/100 g/min", 0, 75, "inferno"),
        ("√var_cbf", np.sqrt(slice_of(f"{result}/var_cbf.nii.gz")), "ml/100 g/min", 0, 6, "cividis"),
        ("mean_delttiss", slice_of(f"{result}/mean_delttiss.nii.gz"), "s", 0.5, 1.7, "viridis"),
    ]
    figure, axes = plt.subplots(1, len(panels), figsize=(10, 2.6), layout="constrained")
    for axis, (title, values, unit, low, high, colours) in zip(axes, panels, strict=True):
        figure.colorbar(axis.imshow(values, vmin=low, vmax=high, cmap=colours, origin="lower"), label=unit, shrink=0.85)
        axis.set_title(title)
        axis.axis("off")
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    draw(*sys.argv[1:]) if sys.argv[1:] else write_scan()
