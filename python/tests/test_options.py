"""Keywords as flags, and the commands other than a fit."""

import csv
import re

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import vbimage

RNG = np.random.default_rng(1)
NOISE = RNG.normal(size=(12, 12))  # square, so that no shape tells a map from a column


def test_values_arrive_as_they_were_given():
    pld, mean = np.array([1 / 3, 2 / 3, 1.1]), -0.1 - 0.2
    result = vbimage.fit(
        "asl",
        5 + NOISE / 10,
        tau=np.float32(1.4),
        pld=pld,
        repeats=np.float64(4),
        max_iterations=np.int16(77),
        prior={"ftiss": (mean, 1e3), "delttiss": [1.3, np.array(0.5)], "fblood": None},
        noise_prior=(1e-6, 1e6),
        exclude=range(1, 3),
        refine=np.True_,
        arterial=False,
        save=("std", "iterations"),
        mask=None,
        dummy_volumes=[],
    )
    options = {name: option["value"] for name, option in result.run["options"].items()}
    assert options["tau"] == [float(np.float32(1.4))]
    assert options["pld"] == pld.tolist()
    assert (options["repeats"], options["max-iterations"]) == ([4], 77)
    assert (options["refine"], options["arterial"]) == (True, False)
    assert {f"--prior=ftiss={mean!r}:1000", "--prior=delttiss=1.3:0.5", "--exclude=1,2"} < set(result.run["command"])
    assert {"std_ftiss", "iterations", "lower_ftiss"} < set(result)


def test_a_design_and_variances_give_weighted_least_squares():
    design, variances = RNG.normal(size=(12, 2)), RNG.uniform(0.5, 4, 12)
    data = RNG.uniform(5, 9, (12, 2)) @ design.T + NOISE * np.sqrt(variances) / 10
    result = vbimage.fit("linear", data, basis=design, noise_covariance=variances)
    weights = variances**-0.5
    expected = np.linalg.lstsq(design * weights[:, None], (data * weights).T, rcond=None)[0]
    assert_allclose([result["mean_Parameter_1"], result["mean_Parameter_2"]], expected, rtol=1e-4)


def test_a_formula_may_start_with_a_minus_and_take_maps_of_its_priors():
    times, rate, level = np.linspace(0, 5, 12), np.linspace(1, 2, 12), np.linspace(30, 40, 12)
    result = vbimage.fit(
        "formula",
        level[:, None] - np.outer(rate, times) + NOISE / 100,
        formula="-rate*t + level",
        times=times,
        prior=["rate=0:100", {"level": (0, 1e-4)}],
        prior_image={"level": level},
    )
    assert_allclose(result["mean_rate"], rate, atol=0.01)
    assert_allclose(result["mean_level"], level, atol=1e-4)


def test_an_input_function_and_a_t1_map_may_be_arrays():
    minutes = np.arange(60) / 12
    since = np.maximum(minutes - 0.5, 0)
    plasma = 8 * since * np.exp(-since)
    ktrans, t10 = np.linspace(0.01, 0.05, 60), np.linspace(0.8, 2, 60)
    conc = np.outer(ktrans, 8 * (1 - (1 + since) * np.exp(-since))) + 0.03 * plasma  # Patlak's model
    decay, angle = np.exp(-0.005 * (1 / t10[:, None] + 4.5 * conc)), np.radians(15)
    signal = 1e4 * np.sin(angle) * (1 - decay) / (1 - np.cos(angle) * decay) + RNG.normal(0, 0.2, conc.shape)
    result = vbimage.fit(
        "dce", signal, kinetics="patlak", aif="conc", aif_data=plasma, delt="5s", t10=t10, fa=15, tr=0.005, r1=4.5
    )
    assert_allclose(result["mean_ktrans"], ktrans, rtol=0.02)


def test_a_repeatable_flag_takes_several_arrays():
    data = 3 * np.arange(1, 13) + NOISE / 100
    result = vbimage.fit("poly", data[:, :4], more_data=[data[:, 4:8], data[:, 8:]], degree=1)
    assert result.run["volumes"] == 12
    assert_allclose(result["mean_c1"], 3, atol=0.01)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("poly", {"degre": 1}, "--degree"),
        ("poly", {"maks": NOISE}, "--mask"),
        ("polly", {"degree": 1}, "poly"),
        ("poly", {"degree": 1.5}, "not a whole number"),
        ("poly", {"degree": {"a": 1}}, "--degree N"),
        ("poly", {"exclude": NOISE}, "--exclude LIST"),
        ("linear", {"basis": np.ones((12, 2, 2))}, "a column or a matrix"),
        ("linear", {"basis": [np.nan] * 12}, "--basis"),
        ("poly", {"report": True}, "give output"),
        ("poly", {"shard": (1, 2)}, "vbimage.run"),
    ],
)
def test_bad_options_are_refused(model, options, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        vbimage.fit(model, NOISE, **options)


def test_commands_take_arrays_on_the_grid_of_their_input():
    slope, affine = RNG.uniform(1, 2, (4, 3, 2)), np.diag([-3.0, 3, 5, 1])
    labels = 1 + (slope > 1.5)
    param = {"c0": np.full(slope.shape, 10), "c1": nib.Nifti1Image(slope, affine)}
    vbimage.run("simulate", model="poly", degree=1, param=param, volumes=8, noise_sd=0.001, output="series.nii")
    for shard in (1, 2):
        vbimage.run(model="poly", degree=1, data="series.nii", shard=(shard, 2), output="out")
    vbimage.run("merge", "out")
    table = vbimage.run("roi", "out", labels=labels, names=[(1, "low"), (2, "high")])
    rows = csv.DictReader(table.splitlines(), delimiter="\t")
    means = {row["name"]: row["mean"] for row in rows if "c1" in row.values()}
    assert_allclose([float(means["low"]), float(means["high"])], [slope[labels == n].mean() for n in (1, 2)], rtol=1e-3)


def test_a_group_takes_an_array_and_named_columns():
    age = np.linspace(-20, 20, 12)
    data = 50 + 2 * age + NOISE.reshape(3, 2, 2, 12) / 10
    vbimage.run("group", data=data, design={"age": age}, fixed=["age"], family="gaussian", output="out")
    assert_allclose(nib.load("out/mean_age.nii.gz").get_fdata(), 2, atol=0.02)


def test_words_pass_as_they_are(scan):
    assert vbimage.run("--version").startswith("vbimage ")
    assert "--pld LIST" in vbimage.run("help", "asl")
    fit = ["--model", "asl", "--data", scan, "--output", "out"]
    assert "--time=10" in vbimage.run("submit", "--", *fit, shards=2, sbatch=["--time=10"], print=True)


def test_the_manual_runs(root, tmp_path):
    (tmp_path / "work/testdata").symlink_to(root / "testdata")
    blocks = re.findall(r"```python\n(.*?)```", (root / "docs/python.md").read_text(), re.DOTALL)
    assert blocks
    exec("".join(blocks), {})
