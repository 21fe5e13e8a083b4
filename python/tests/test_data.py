"""Every form of the data, and of the arrays that go with them."""

import json
import os
import pickle
import re
import subprocess
from pathlib import Path
from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import vbimage

VOLUMES = np.arange(1, 9)


def lines(shape):
    """Straight lines, each with a slope of its own."""
    rng = np.random.default_rng(0)
    slope = rng.uniform(1, 9, shape)
    return 20 + np.multiply.outer(slope, VOLUMES) + rng.normal(0, 0.01, (*shape, 8)), slope


def fit_lines(data, **options):
    return vbimage.fit("poly", data, degree=1, **options)


def assert_same_maps(result, *words):
    subprocess.run([os.environ["VBIMAGE"], *map(str, words), "--output", "command", "--quiet"], check=True)
    maps = {path.name.removesuffix(".nii.gz"): nib.load(path) for path in Path("command").glob("*.nii.gz")}
    assert set(result) == set(maps)
    for name, image in maps.items():
        assert_array_equal(result[name], image.get_fdata(), name)


@pytest.mark.parametrize("shape", [(), (1,), (5,), (40000,), (3, 4), (3, 1, 2), (3, 4, 5), (2, 3, 4, 2), (8, 8)])
def test_maps_have_the_shape_of_the_data_less_its_last_axis(shape):
    data, slope = lines(shape)
    result = fit_lines(data, save=["fit"])
    assert result["mean_c1"].shape == result["status"].shape == shape
    assert_allclose(result["mean_c1"], slope, atol=0.01)
    assert result["modelfit"].shape == data.shape
    assert_allclose(result["modelfit"], data, atol=0.06)


@pytest.mark.parametrize(
    "convert",
    [np.asfortranarray, np.ndarray.tolist, lambda a: np.repeat(a, 2, axis=1)[:, ::2]]
    + [lambda a, kind=kind: a.astype(kind) for kind in ("u1", ">i2", "i8", "f2", ">f8", np.longdouble, object)],
)
def test_type_and_layout_do_not_matter(convert):
    data = lines((3, 4))[0].round()
    assert_array_equal(fit_lines(convert(data))["mean_c1"], fit_lines(data)["mean_c1"])


def test_a_curve_with_a_masked_value_has_no_estimate():
    data = np.ma.array(lines((3,))[0])
    data[1, 4] = np.ma.masked
    with pytest.warns(vbimage.VbimageWarning, match="no estimate"):
        assert fit_lines(data)["status"].tolist() == [1, 4, 1]


def saved(image, name):
    nib.save(image, name)
    return name


def listed(image):
    Path("list.txt").write_text(f"# the series\n{saved(image, 'data.nii')}\n")
    return "list.txt"


def without_position(image):
    bare = nib.Nifti1Image(image.get_fdata(), None)
    bare.header.set_zooms(image.header.get_zooms())
    return saved(bare, "bare.nii")


FORMS = {
    "array": lambda image: image.get_fdata(),
    "image": lambda image: image,
    "path": lambda image: Path(saved(image, "a scan.nii.gz")),
    "loaded": lambda image: nib.load(saved(image, "data.nii")),
    "stem": lambda image: saved(image, "data.nii.gz").removesuffix(".nii.gz"),
    "pattern": lambda image: saved(image, "data1.nii").replace("1", "*"),
    "list": listed,
    "no position": without_position,
    "analyze": lambda image: saved(nib.AnalyzeImage(image.get_fdata(), image.affine), "data.hdr"),
    "mgh": lambda image: nib.load(saved(nib.MGHImage(image.get_fdata(dtype="f4"), image.affine), "data.mgz")),
}
AFFINES = {
    "LAS": np.diag([-1.0, 1, 1, 1]),
    "RAS": np.eye(4),
    "oblique": np.array([[0, -3, 0.4, 90], [2, 0, 0, -70], [0, 0.3, 4, 11], [0, 0, 0, 1]]),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("affine", AFFINES)
def test_arrays_have_the_grid_of_the_data(form, affine):
    data, slope = lines((4, 4, 4))
    mask, level = slope > 4, 20 + slope[::-1]
    data += (level - 20)[..., None]
    result = fit_lines(FORMS[form](nib.Nifti1Image(data, AFFINES[affine])), mask=mask, fix={"c0": level})
    assert_array_equal(result["status"], mask)
    assert_allclose(result["mean_c1"], slope * mask, atol=0.01)
    if form not in ("array", "no position", "analyze"):
        assert_allclose(result.image("mean_c1").affine, AFFINES[affine], atol=1e-5)


@pytest.mark.parametrize("form", ["image", "path"])
def test_an_array_takes_the_position_of_its_mask(form):
    data, slope = lines((4, 3, 2))
    result = fit_lines(data, mask=FORMS[form](nib.Nifti1Image((slope > 4).astype("u1"), AFFINES["oblique"])))
    assert_array_equal(result["status"], slope > 4)
    assert_allclose(result.image("status").affine, AFFINES["oblique"], atol=1e-5)


def test_only_the_header_of_the_data_gives_the_frame_time():
    data = lines((4, 3, 2))[0] + np.sin(VOLUMES)
    series, mask = nib.Nifti1Image(data, np.eye(4)), nib.Nifti1Image(np.ones((4, 3, 2)), np.eye(4))
    series.header["pixdim"][4] = mask.header["pixdim"][4] = 3
    with pytest.warns(vbimage.VbimageWarning) as caught:
        vbimage.fit("gp", series)
    assert "frame time of 3 s" in str(caught[0].message)
    with pytest.raises(ValueError, match="time of each volume is not known"):
        vbimage.fit("gp", data, mask=mask)


def test_an_image_keeps_its_own_grid():
    data, slope = lines((4, 3, 2))
    mask = nib.Nifti1Image((slope > 4).astype("u1"), np.eye(4))
    result = fit_lines(nib.Nifti1Image(data, np.eye(4)), mask=mask.as_reoriented([[0, -1], [1, 1], [2, 1]]))
    assert_array_equal(result["status"], slope > 4)


@pytest.mark.parametrize("form", [str, nib.load])
def test_a_scan_keeps_its_sidecars_and_gives_the_maps_of_the_command(scan, form):
    assert_same_maps(vbimage.fit("asl", form(scan)), "--model", "asl", "--data", scan)


def test_a_scan_that_was_only_looked_at_keeps_its_sidecars(scan):
    image = nib.load(scan)
    image.get_fdata(dtype=np.float32)
    assert "mean_cbf" in vbimage.fit("asl", image)


def test_sidecars_can_be_given_as_values(scan):
    image = nib.load(scan)
    result = vbimage.fit(
        "asl",
        nib.Nifti1Image(image.get_fdata(), image.affine),
        sidecar=json.loads(scan.with_name("sub-01_asl.json").read_text()),
        context=scan.with_name("sub-01_aslcontext.tsv").read_text().split()[1:],
    )
    assert_same_maps(result, "--model", "asl", "--data", scan)


def test_changes_to_a_loaded_image_are_fitted():
    data, slope = lines((4, 3, 2))
    path = saved(nib.Nifti1Image(data, np.eye(4)), "data.nii.gz")
    doubled, moved = nib.load(path), nib.load(path)
    doubled.get_fdata()[:] *= 2
    assert_allclose(fit_lines(doubled)["mean_c1"], 2 * slope, atol=0.02)
    moved.affine[0, 3] = 7
    assert fit_lines(moved).image("status").affine[0, 3] == 7


def test_a_public_scan_as_arrays_gives_the_maps_of_the_command(root):
    folder = root.parent / "shared/data/asl-multi-delay-diff"
    if not folder.exists():
        pytest.skip("needs the public data")
    data, mask = folder / "diff.nii.gz", folder / "mask.nii.gz"
    result = vbimage.fit(
        "asl",
        nib.load(data).get_fdata(),
        mask=nib.load(mask).get_fdata() > 0,
        tau=1.4,
        pld=np.arange(1, 7) / 4,
        repeats=8,
        slicedt=0.0452,
    )
    flags = "--model=asl --tau=1.4 --pld=0.25,0.5,0.75,1,1.25,1.5 --repeats=8 --slicedt=0.0452"
    assert_same_maps(result, *flags.split(), "--data", data, "--mask", mask)


def test_curves_of_labels_and_controls_are_not_registered():
    flow = np.linspace(4, 12, 50)
    difference = 2 * flow * 1.65 * np.exp(-1.8 / 1.65) * -np.expm1(-1.8 / 1.65)
    data = 1000 - np.outer(difference, [1, 0] * 4) + np.random.default_rng(0).normal(0, 0.01, (50, 8))
    m0 = np.linspace(900, 1100, 50)
    both = np.stack([m0 - 1, m0 + 1], -1)
    result = vbimage.fit("asl", data, iaf="tc", tau=1.8, pld=1.8, m0=both, m0_tr=20, lambda_=1, alpha=1)
    assert result.run["options"]["motion"]["value"] == "none"
    assert_allclose(result["mean_cbf"], 6000 * flow / m0, rtol=0.01)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (3.0, {}, "last axis"),
        (SimpleNamespace(columns=["a"]), {}, "either axis"),
        ([], {}, "data is empty"),
        ([[1, 2], [3]], {}, "data is not an array of numbers"),
        (np.ones((2, 8), complex), {}, "real numbers"),
        (["a.nii", "b.nii"], {}, "real numbers"),
        (np.ones((2, 3, 8)), {"mask": np.ones((3, 2))}, "mask has shape (3, 2), but the voxels of the data have shape"),
        (np.ones((2, 8)), {"mask": [False, False]}, "--mask: mask.nii is empty"),
        ("missing.nii", {"mask": [True]}, "missing.nii"),
    ],
)
@pytest.mark.filterwarnings("ignore:Creating an ndarray from ragged")
def test_bad_arrays_are_refused(data, options, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        fit_lines(data, **options)


def test_a_result_needs_no_file():
    data, slope = lines((4, 3, 2))
    result = pickle.loads(pickle.dumps(fit_lines(data)))
    assert os.listdir() == []
    assert result.run["model"] == "poly"
    assert_allclose(nib.load(saved(result.image("mean_c1"), "slope.nii")).get_fdata(), slope, atol=0.01)
    with pytest.raises(KeyError, match="mean_c1"):
        result["c1"]


def test_output_keeps_the_folder():
    data, slope = lines((4, 3, 2))
    result = fit_lines(data, output="--my fit", report=True)
    assert result.run == json.loads(Path("--my fit/run.json").read_text())
    assert Path("--my fit/report.html").exists()
    fit_lines(2 * data, output="--my fit", overwrite=True)
    assert_allclose(result["mean_c1"], slope, atol=0.01)
    assert_allclose(nib.load("--my fit/mean_c1.nii.gz").get_fdata(), 2 * slope, atol=0.02)


def test_later_commands_find_the_arrays_of_a_fit():
    data = 5 + np.random.default_rng(0).normal(size=(4, 3, 2, 8))
    mask = np.arange(24).reshape(4, 3, 2) > 5
    vbimage.fit("asl", data, mask=mask, t1=1.2 + mask / 10, tau=1.8, pld=1.8, output="out")
    vbimage.run("roi", "out", labels=mask)
    Path("out/python-inputs/t1.nii").unlink()
    with pytest.warns(vbimage.VbimageWarning, match="cannot be fitted again"):
        vbimage.run("roi", "out", labels=mask)


def test_a_table_of_curves_gives_the_arrays_of_the_same_curves():
    data, _ = lines((3,))
    np.savetxt("curves.csv", data.T, delimiter=",", header="left,=right,both", comments="")
    options = {"save": "fit", "fix": {"c0": [20, 20.01, np.nan]}}
    with pytest.warns(vbimage.VbimageWarning, match="no estimate"):
        table, array = fit_lines("curves.csv", **options), fit_lines(data, **options)
    assert table["curve"].tolist() == ["left", "=right", "both"]
    assert set(table) == {"curve", *array}
    assert table["status"].tolist() == [1, 1, 4]
    for name in set(array) - {"status"}:
        assert_array_equal(table[name][:2], array[name][:2], name)
        assert np.isnan(table[name][2]).all()
