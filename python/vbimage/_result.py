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
            if "curves" in self.run and file.endswith(".tsv") and file != "volumes.tsv":
                self._arrays.update(table_maps(folder / file, self.run["curves"]))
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


def table_maps(path: Path, curves: list[str]) -> dict[str, Array]:
    """The maps in one file of the result of a table of curves."""
    with path.open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file, "excel-tab")
    if path.name != "estimates.tsv":  # a series, with a column for each curve
        return {path.stem: floats(rows).T}
    maps = dict(zip(header[1:], floats([row[1:] for row in rows]).T, strict=True))
    # The file has an apostrophe before a name that a spreadsheet would take for a formula.
    return {"curve": np.array(curves), **maps, "status": maps["status"].astype(np.uint8)}


def floats(rows: list[list[str]]) -> Array:
    return np.array([[np.nan if cell == "n/a" else float(cell) for cell in row] for row in rows], np.float32)
