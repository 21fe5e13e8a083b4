"""Arrays and nibabel images as NIfTI files."""

import glob
import math
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError, SpatialImage
from numpy.typing import NDArray

Array = NDArray[Any]

# These fields of a NIfTI header place the voxels in space and time.
GEOMETRY = [
    *("dim_info", "pixdim", "xyzt_units", "qform_code", "sform_code", "srow_x", "srow_y", "srow_z"),
    *("quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"),
]


def numbers(value: object, name: str) -> Array:
    """An array of real numbers. What a masked array hides is NaN."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O":
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not an array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, but its type is {array.dtype}")
    if array.size == 0:
        raise ValueError(f"{name} is empty: its shape is {array.shape}")
    return np.where(value.mask, np.nan, array) if isinstance(value, np.ma.MaskedArray) else array


@dataclass(frozen=True)
class Grid:
    """The voxels that the arrays of one call belong to."""

    shape: tuple[int, ...]  # as the caller sees it, with any number of axes
    like: SpatialImage | None = None  # gives the position and size of the voxels

    @classmethod
    def of(cls, image: SpatialImage) -> "Grid":
        return cls(image.shape[:3], image)

    @property
    def stored(self) -> tuple[int, ...]:
        """The three axes of a file."""
        if len(self.shape) > 3:
            return (math.prod(self.shape[:-2]), *self.shape[-2:])
        return (*self.shape, 1, 1, 1)[:3]

    def placed_like(self, images: list[SpatialImage]) -> "Grid":
        """With the geometry of the first image that has this shape."""
        return replace(self, like=next((image for image in images if Grid.of(image).stored == self.stored), None))

    def holds(self, array: Array) -> bool:
        """Whether an array has one value, or one series, for each voxel."""
        return self.shape == array.shape[:-1] or self.is_map(array)

    def is_map(self, array: Array) -> bool:
        return [n for n in array.shape if n > 1] == [n for n in self.shape if n > 1]

    def write(self, array: Array, name: str, path: Path) -> None:
        if not self.holds(array):
            raise ValueError(
                f"{name} has shape {array.shape}, but the voxels of the data have shape {self.shape}\n"
                "hint: give an array of that shape, or a nibabel image if it has a grid of its own"
            )
        save(array.reshape(self.stored if self.is_map(array) else (*self.stored, -1)), self.like, path, timed=False)


def save(array: Array, like: SpatialImage | None, path: Path, *, timed: bool) -> None:
    """Write NIfTI-2, which has room for more than 32767 curves and does not round the affine."""
    header = nib.Nifti2Header()
    header.set_data_shape(array.shape)
    if like is not None and isinstance(like.header, nib.Nifti1Header):
        for field in GEOMETRY:
            header[field] = like.header[field]
    if not timed:
        header["pixdim"][4] = 0  # the time between another image's volumes says nothing of these
    with np.errstate(over="ignore"):  # the fit gives a voxel with an infinity its own status
        values = array.astype(np.float32, copy=False)  # as the binary reads every image
    nib.Nifti2Image(values, None if like is None else like.affine, header).to_filename(path)


def voxels(image: SpatialImage) -> Array:
    """The values of an image, with any changes to the array that get_fdata returned."""
    cached: Array | None = getattr(image, "_fdata_cache", None)
    return np.asanyarray(image.dataobj) if cached is None else cached


def unchanged_file(image: SpatialImage) -> str | None:
    """The NIfTI or Analyze file that holds just this image. Passing that keeps the sidecars beside it."""
    path = image.get_filename()
    stored = load(path) if path and isinstance(image, nib.AnalyzeImage) else None
    if stored is None or stored.shape != image.shape or image.affine is None:
        return None
    # A header rounds the affine of an image that was saved from memory.
    if stored.header != image.header or not np.allclose(stored.affine, image.affine, rtol=1e-6, atol=1e-6):
        return None
    if not image.in_memory and getattr(image.dataobj, "file_like", None) == path:
        return path
    ours = voxels(image)
    return path if np.array_equal(ours, np.asarray(stored.dataobj, dtype=ours.dtype), equal_nan=True) else None


def load(path: str) -> SpatialImage | None:
    """The image in a file, of which only the header is read. What is wrong with a file is for the binary to say."""
    try:
        image = nib.load(path) if os.path.isfile(path) else None  # a pipe can be read only once
    except (ImageFileError, HeaderDataError, OSError, EOFError):
        return None
    return image if isinstance(image, SpatialImage) else None


def find(path: str) -> SpatialImage | None:
    """An image on the grid that a path stands for: it may also be a result's folder, a pattern, a list of
    images, or a name without its extension."""
    path = os.path.expanduser(path)
    if os.path.isdir(path):
        path = os.path.join(path, "status")
    elif os.path.isfile(path) and path.lower().endswith((".txt", ".lst", ".list")):
        lines = (line.strip(" \t\"'") for line in Path(path).read_text("utf-8-sig", "replace").splitlines())
        first = next((line for line in lines if line and not line.startswith("#")), "")
        beside = os.path.join(os.path.dirname(path), first)
        path = beside if os.path.exists(beside) else first
    endings = ("", ".gz", ".nii", ".nii.gz", ".hdr", ".hdr.gz")
    names = [path, *(path.removesuffix(".gz") + ending for ending in endings), *sorted(glob.glob(path))]
    return next((image for image in map(load, names) if image is not None), None)
