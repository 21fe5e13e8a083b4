"""The two ways to call the binary."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from nibabel.spatialimages import SpatialImage
from numpy.typing import ArrayLike

from . import _flags, _images
from ._flags import Flag
from ._images import Grid
from ._process import execute
from ._result import Result
from ._words import Writer, as_path, flag_name, text, uses

StrPath = str | os.PathLike[str]

# The options that give a command its grid, the most telling first.
GRID_OPTIONS = ("data", "mask")

# The folder of the arrays. It is kept with a result, where the commands roi and report look for inputs that have moved.
INPUTS = "python-inputs"


def fit(
    model: str, data: StrPath | SpatialImage | ArrayLike, *, output: StrPath | None = None, **options: object
) -> Result:
    """Fit a model to every voxel or curve.

    The data are a path, a nibabel image, or an array whose last axis is time. Each option is a flag, with ``_``
    for ``-``, and may be an array or an image wherever the flag takes a file. An array has the grid of the data.
    The output folder is kept only if ``output`` names it.

        result = vbimage.fit("asl", data, mask=mask, tau=1.4, pld=[0.25, 0.5], prior=dict(delttiss=(1.3, 0.5)))
        result["mean_ftiss"]
    """
    if options.get("shard") is not None:
        raise ValueError("a shard is only a part of a result\nhint: fit it with vbimage.run")
    if output == "":  # as a Path, it would be the current folder
        raise ValueError("output is empty\nhint: name a folder, or give None")
    if options.get("report") and output is None:
        raise ValueError("the report would be lost\nhint: give output, the folder to keep it in")
    command = [f"--model={model}"]
    given = resolve(command, options)
    if isinstance(data, str | os.PathLike | SpatialImage):
        grid = next(map(Grid.of, images_in([data])), None)
    elif hasattr(data, "columns"):
        raise ValueError("time could run along either axis of a DataFrame\nhint: give an array with time last")
    else:
        data = _images.numbers(data, "data")
        if data.ndim == 0:
            raise ValueError("data is one number, but its last axis must be time")
        grid = Grid(data.shape[:-1]).placed_like(images_among(given))
        if data.ndim != 4 and options.get("motion") is None:
            given[Flag("motion", "")] = "none"  # resampling would mix curves that need not be neighbours
    with tempfile.TemporaryDirectory(prefix="vbimage-") as folder:
        inputs = Path(folder, INPUTS)
        inputs.mkdir()
        destination = Path(folder, "result") if output is None else Path(output).expanduser()
        given |= {Flag("data", "FILE"): data, Flag("output", "DIR"): destination}
        if output is None and grid:  # a table has none, and no image to compress
            given[Flag("uncompressed", "")] = True
        execute(command + spell(given, Writer(inputs, grid)), inputs)
        if output is not None and any(inputs.iterdir()):
            shutil.copytree(inputs, destination / INPUTS, dirs_exist_ok=True)
        return Result(destination, grid)


def run(*args: StrPath, **options: object) -> str:
    """Run any command, and return what it prints.

    The arguments are the command and the words after it, and the options are as for ``fit``. Without a command,
    it is a fit whose result stays in its folder. The first three axes of an array are space.

        table = vbimage.run("roi", "out", labels="atlas.nii.gz")
    """
    words = [as_argument(arg) for arg in args]
    command = words[:1] if words and not words[0].startswith("-") else []
    rest = words[len(command) :]
    model = [] if options.get("model") is None else [f"--model={options.pop('model')}"]
    given = resolve(command + model + rest, options) if options else {}
    images = images_in(word for word in rest if os.path.exists(word)) + images_among(given)
    data = next((item for flag in given if flag.name == "data" for _, item in uses(flag, given[flag])), None)
    if data is None or isinstance(data, str | os.PathLike | SpatialImage):
        grid = next(map(Grid.of, images), None)
    else:
        grid = Grid(_images.numbers(data, "data").shape[:3]).placed_like(images)
    with tempfile.TemporaryDirectory(prefix="vbimage-") as folder:
        scratch = Path(folder)
        # The options come first, since the rest may hold a "--" and another command line.
        return execute(command + model + spell(given, Writer(scratch, grid)) + rest, scratch)


def as_argument(arg: object) -> str:
    word = text(arg)
    if word is None:
        raise ValueError(f"an argument must be a word or a path, not this {type(arg).__name__}")
    return as_path(word) if isinstance(arg, os.PathLike) else word


def resolve(command: list[str], options: Mapping[str, object]) -> dict[Flag, object]:
    """The value of each flag."""
    if "--" in command:
        command = command[: command.index("--")]
    flags, given = _flags.declared(command), dict[Flag, object]()
    for keyword, value in options.items():
        name = flag_name(keyword)
        if value is None or name == "progress":  # the messages are read as text
            continue
        if name not in flags:  # the binary will refuse it, and name the nearest flag
            value = text(value) or "..."
        given[flags.get(name, Flag(name, ""))] = value
    return given


def spell(given: Mapping[Flag, object], writer: Writer) -> list[str]:
    return [word for flag, value in given.items() for word in writer.words(flag, value)]


def images_among(given: Mapping[Flag, object]) -> list[SpatialImage]:
    """The images that could give a grid to the arrays."""
    flags = [flag for name in GRID_OPTIONS for flag in given if flag.name == name]
    flags += [flag for flag in given if flag not in flags and flag.name not in ("output", "anat", "template")]
    return images_in(item for flag in flags if flag.takes("FILE", "MAP", "DIR") for _, item in uses(flag, given[flag]))


def images_in(values: Iterable[object]) -> list[SpatialImage]:
    found = (_images.find(os.fsdecode(value)) if isinstance(value, str | os.PathLike) else value for value in values)
    return [image for image in found if isinstance(image, SpatialImage)]
