"""Python values as the words of a command line, and the files that those words name."""

import csv
import json
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.spatialimages import SpatialImage

from . import _images
from ._flags import Flag
from ._images import Grid


def flag_name(keyword: str) -> str:
    return keyword.rstrip("_").replace("_", "-")  # lambda_ is --lambda


def text(value: object) -> str | None:
    """A single value as the binary reads it, or None for any other."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, str | os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, Integral):
        return str(int(value))
    if isinstance(value, Real):
        return repr(float(value)).removesuffix(".0")  # repr loses nothing, and 8.0 may stand for a count
    return None


def as_path(word: str) -> str:
    """Keep a file's name from being taken for a flag."""
    return os.path.join(os.curdir, word) if word.startswith("-") else word


def uses(flag: Flag, value: object) -> Iterator[tuple[str, object]]:
    """Each use of a flag, as any NAME= and the value after it."""
    if isinstance(value, Mapping) and "=" in flag.form:
        yield from ((f"{name}=", item) for name, item in value.items() if item is not None)
    elif isinstance(value, list | tuple) and flag.repeatable and not flag.takes("LIST") and not is_curve(flag, value):
        for item in value:
            yield from uses(flag, item)
    elif isinstance(value, Sized) and flag.takes("LIST") and text(value) is None and len(value) == 0:
        return  # such as exclude=[]
    elif value is not None:
        yield "", value


def is_curve(flag: Flag, items: Iterable[object]) -> bool:
    return flag.takes_image and any(isinstance(item, Real) for item in items)


@dataclass(frozen=True)
class Writer:
    """Spells options. What must be a file is written to the scratch folder."""

    scratch: Path
    grid: Grid | None  # of the arrays; without one, each has its own

    def words(self, flag: Flag, value: object) -> list[str]:
        # With "=", a value that starts with "-" is still a value.
        return [f"--{flag.name}={prefix}{self.value(flag, item)}" for prefix, item in uses(flag, value)]

    def value(self, flag: Flag, value: object) -> str:
        name, word = flag.name.replace("-", "_"), text(value)
        if isinstance(value, os.PathLike) or (isinstance(value, str) and flag.form in ("FILE", "MAP", "TABLE", "DIR")):
            return as_path(os.fsdecode(value))
        if word is not None:
            return word
        if isinstance(value, SpatialImage) and flag.takes_image:
            return self.image(name, value)
        if isinstance(value, Mapping) and flag.name == "sidecar":
            path = self.new(name, ".json")
            path.write_text(json.dumps(dict(value), default=lambda item: np.asarray(item).tolist()), "utf-8")
            return str(path)
        if flag.takes("TABLE") and not (flag.takes_image and self.grid and self.grid.holds(np.asarray(value))):
            return self.table(name, value)
        if flag.takes_image:
            return self.array(name, value)
        parts = [text(item) for item in value] if isinstance(value, Iterable) else [None]
        if None in parts or isinstance(value, Mapping):
            raise ValueError(f"{name} cannot be this {type(value).__name__}: the flag is --{flag.name} {flag.form}")
        return flag.separator.join(map(str, parts))

    def new(self, name: str, extension: str) -> Path:
        """A path whose name says, in a message, which option it is."""
        path = self.scratch / (name + extension)
        return Path(tempfile.mkdtemp(dir=self.scratch), path.name) if path.exists() else path

    def image(self, name: str, image: SpatialImage) -> str:
        if original := _images.unchanged_file(image):
            return as_path(original)
        values = _images.numbers(_images.voxels(image), name)
        if image.affine is None and self.grid and image is not self.grid.like and self.grid.holds(values):
            return self.array(name, values)
        path = self.new(name, ".nii")
        _images.save(values, image, path, timed=True)
        return str(path)

    def array(self, name: str, value: object) -> str:
        array, path = _images.numbers(value, name), self.new(name, ".nii")
        (self.grid or Grid(array.shape[:3])).write(array, name, path)
        return str(path)

    def table(self, name: str, value: Any) -> str:
        """Write a column, a matrix, or named columns such as those of a dict or a DataFrame."""
        rows: Sequence[Iterable[object]]
        if isinstance(value, Mapping) or hasattr(value, "columns"):
            if len({len(value[column]) for column in value}) != 1:
                raise ValueError(f"{name} must have columns of one length")
            rows = [list(value), *zip(*(value[column] for column in value), strict=True)]
        else:
            array = np.ma.asarray(value)
            if array.ndim not in (1, 2) or array.size == 0:
                raise ValueError(f"{name} must be a column or a matrix, but its shape is {array.shape}")
            rows = array.astype(int if array.dtype == bool else array.dtype).reshape(len(array), -1).tolist()
        path = self.new(name, ".tsv")
        with path.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, "excel-tab").writerows([text(cell) or "NaN" for cell in row] for row in rows)
        return str(path)
