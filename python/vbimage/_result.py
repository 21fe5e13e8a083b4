"""The output folder of a fit, held in memory."""

import csv
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, cast

import nibabel as nib
import numpy as np

from ._images import Array, Grid


class Result(Mapping[str, Array]):
    """The maps of a fit by name, such as ``result["mean_ftiss"]``. Only ``vbimage.fit`` makes one.

    A map has the shape of the data without its last axis. A series, such as ``modelfit``, has one more axis.
    """

    run: dict[str, Any]
    """The content of run.json."""

    def __init__(self, folder: Path, grid: Grid | None) -> None:
        self.run = json.loads((folder / "run.json").read_text("utf-8"))
        self._arrays: dict[str, Array] = {}
        self._images: dict[str, nib.Nifti1Image] = {}
        for file in (output["file"] for output in self.run["outputs"]):
            if file == "estimates.tsv":
                self._arrays.update(columns(folder / file))
            elif file.endswith((".nii", ".nii.gz")):
                stored = cast(nib.Nifti1Image, nib.load(folder / file, mmap=False))
                name, values = file.removesuffix(".gz").removesuffix(".nii"), np.asanyarray(stored.dataobj)
                self._images[name] = type(stored)(values, stored.affine, stored.header)
                if grid and values.shape[:3] == grid.stored:  # a map may be on the anatomical grid
                    values = values.reshape(grid.shape + values.shape[3:])
                self._arrays[name] = values

    def __getitem__(self, name: str) -> Array:
        if name not in self._arrays:
            raise KeyError(f"there is no map {name}; there are {', '.join(self)}")
        return self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __repr__(self) -> str:
        return f"<vbimage.Result of {self.run['model']}: {', '.join(self)}>"

    def image(self, name: str) -> nib.Nifti1Image:
        """A map as a nibabel image, with the position of the data."""
        if name not in self._images:
            raise KeyError(f"there is no image {name}; there are {', '.join(self._images) or 'none for a table'}")
        return self._images[name]


def columns(path: Path) -> dict[str, Array]:
    """The estimates for a table of curves, in the types that the maps of an image have."""
    with path.open(encoding="utf-8", newline="") as file:
        table = {name: np.array(cells) for name, *cells in zip(*csv.reader(file, "excel-tab"), strict=True)}
    return {
        name: cells if name == "curve" else cells.astype(np.uint8 if name == "status" else np.float32)
        for name, cells in table.items()
    }
