package vbimage_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"reflect"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/vbimage/vbimage"
	"github.com/vbimage/vbimage/internal/models/catalog"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

func curvesOf(volumes [][]float32) [][]float64 {
	curves := make([][]float64, len(volumes[0]))
	for _, volume := range volumes {
		for v, x := range volume {
			curves[v] = append(curves[v], float64(x))
		}
	}
	return curves
}

func optionsOf(flags string) (options []vbimage.Option) {
	for _, setting := range strings.Split(" "+flags, " --")[1:] {
		name, value, _ := strings.Cut(setting, " ")
		options = append(options, vbimage.Option{Name: name, Value: value})
	}
	return options
}

// sameMaps holds every map of an output folder against a result.
func sameMaps(t *testing.T, got *vbimage.Result, want testkit.Output) {
	t.Helper()
	run := want.Run()
	for _, m := range run.Outputs {
		if name, isMap := strings.CutSuffix(m.File, ".nii.gz"); isMap && !reflect.DeepEqual(got.Map(name), curvesOf(want.Series(name))) {
			t.Errorf("%s differs", name)
		}
	}
	if len(run.Outputs) == 0 || len(got.Estimates) != len(run.Parameters) || !slices.Equal(got.Warnings, run.Warnings) {
		t.Errorf("%d estimates and warnings %q, want %v and %q", len(got.Estimates), got.Warnings, run.Parameters, run.Warnings)
	}
	for name, e := range got.Estimates {
		for v, variance := range want.Map("var_" + name) {
			if e.Variance[v] != float64(variance) || e.Mean[v] != float64(want.Map("mean_" + name)[v]) || float32(got.Status[v]) != want.Map("status")[v] {
				t.Fatalf("%s differs in curve %d", name, v)
			}
		}
	}
}

func TestEveryModelGivesTheCommandsMaps(t *testing.T) {
	shape := [3]int{4, 3, 2}
	dir, rng := testkit.New(t), rand.New(rand.NewPCG(25, 0))
	dir.Grid = nifti.NewGrid(shape, [3]float64{1, 1, 1})
	dir.ExampleFiles()
	for _, family := range catalog.Families {
		flags, length := strings.ReplaceAll(family.Examples[0], "'", "")+" --save fit", testkit.ExampleVolumes
		if model := testkit.Model(t, family.Name, family.Examples[0], shape); model != nil {
			length = len(model.Volumes)
		}
		volumes := testkit.Volumes(dir.Grid.Voxels(), length, func(v, i int) float64 { return 100 + float64(v*min(i, 20)) + rng.NormFloat64() })
		dir.Image("data.nii", volumes...)
		t.Run(family.Name, func(t *testing.T) {
			got, err := vbimage.Fit(t.Context(), vbimage.Model{Name: family.Name, Options: optionsOf(flags)}, curvesOf(volumes), &vbimage.Settings{Shape: shape})
			expect.NoError(t, err)
			sameMaps(t, got, dir.Run("--model %s --data data.nii %s", family.Name, flags))
		})
	}
}

func TestArraysAndSettingsEqualFilesAndFlags(t *testing.T) {
	const voxels, volumes = 30, 12
	dir, rng := testkit.New(t), rand.New(rand.NewPCG(25, 1))
	var times []float64
	for i := range volumes {
		times = append(times, float64(i)/3)
	}
	series := testkit.Volumes(voxels, volumes, func(v, i int) float64 { return float64(v) + 50*math.Exp(-times[i]/1.3) + rng.NormFloat64() })
	offset, mask := testkit.Values(voxels, func(v int) float64 { return float64(v) }), testkit.Values(voxels, func(v int) float64 { return float64(v % 5) })
	dir.Image("data.nii", series...)
	dir.Image("offset.nii", offset)
	dir.Image("mask.nii", mask)
	dir.Columns("times.txt", times)
	got, err := vbimage.Fit(t.Context(), vbimage.Formula("a*exp(-t/T)+c", times), curvesOf(series), &vbimage.Settings{
		Priors: map[string]vbimage.Prior{"a": {0, 1e3}, "T": {1.0 / 3, 2}}, Refine: true, Threads: 1,
		Options: []vbimage.Option{
			{Name: "fix", Value: "c=", Numbers: slices.Concat(curvesOf([][]float32{offset})...)},
			{Name: "mask", Numbers: slices.Concat(curvesOf([][]float32{mask})...)}, {Name: "exclude", Numbers: []float64{2, 5}},
		},
	})
	expect.NoError(t, err)
	want := dir.Run("--model formula --data data.nii --formula a*exp(-t/T)+c --times times.txt --prior a=0:1e3 --prior T=%v:2 --refine --fix c=offset.nii --mask mask.nii --exclude 2,5", 1.0/3)
	sameMaps(t, got, want)
	testkit.Near(t, "the upper end", got.Estimates["T"].Upper[1], want.Map("upper_T")[1], 0)
	testkit.Near(t, "the free energy", got.FreeEnergy[1], want.Map("freeEnergy")[1], 0)
	if got.Status[0] != vbimage.NotFitted || got.Status[0].HasEstimate() || got.Map("absent") != nil {
		t.Errorf("outside the mask the status is %v", got.Status[0])
	}
}

// Three points leave one degree of freedom, so an SD from each curve's own noise would be several times too large.
func TestShortCurvesShareTheirNoise(t *testing.T) {
	const count, noise = 2000, 0.5
	rng := rand.New(rand.NewPCG(25, 2))
	curves := curvesOf(testkit.Volumes(count, 3, func(_, i int) float64 { return 10 + 2*float64(i) + noise*rng.NormFloat64() }))
	result, err := vbimage.Fit(t.Context(), vbimage.Model{Name: "poly", Options: optionsOf("--degree 1")}, curves, nil)
	expect.NoError(t, err)
	testkit.Near(t, "the SD of the slope", math.Sqrt(stat.Mean(result.Estimates["c1"].Variance, nil)), noise/math.Sqrt2, 0.1*noise/math.Sqrt2)
}

func TestWrongInputIsAnErrorThatNamesTheCause(t *testing.T) {
	times, curve := []float64{1, 2, 3, 4, 5}, [][]float64{{5, 4, 3, 2.5, 1}}
	decay, line := vbimage.Formula("a*exp(-t)", times), vbimage.Model{Name: "poly", Options: optionsOf("--degree 1")}
	prior := func(sd float64) *vbimage.Settings {
		return &vbimage.Settings{Priors: map[string]vbimage.Prior{"a": {1, sd}}}
	}
	with := func(o vbimage.Option) *vbimage.Settings { return &vbimage.Settings{Options: []vbimage.Option{o}} }
	for _, c := range []struct {
		says     string
		model    vbimage.Model
		curves   [][]float64
		settings *vbimage.Settings
	}{
		{"--model", vbimage.Model{}, curve, nil},
		{"choose from", vbimage.Model{Name: "t9"}, curve, nil},
		{"empty", line, nil, nil},
		{"empty", line, [][]float64{{}}, nil},
		{"curve 1 has 1 values", line, append(curve, []float64{1}), nil},
		{"could be fitted", line, [][]float64{{1, math.NaN(), 3, 4}}, nil},
		{"no prior for a", decay, curve, nil},
		{"--prior", decay, curve, prior(math.NaN())},
		{"--prior", decay, curve, prior(-1)},
		{"no parameter", line, curve, prior(1)},
		{"--times", vbimage.Formula("a*t", times[:3]), curve, prior(1)},
		{"--times", vbimage.Formula("a*t", nil), curve, prior(1)},
		{"--times", vbimage.Formula("a*t", []float64{1, 2, math.Inf(1), 4, 5}), curve, prior(1)},
		{"--formula", vbimage.Formula(strings.Repeat("(", 1e6)+"a", times), curve, prior(1)},
		{"--threads", line, curve, &vbimage.Settings{Threads: -1}},
		{"shape", line, curve, &vbimage.Settings{Shape: [3]int{-1, -1, 1}}},
		{"no option", line, curve, with(vbimage.Option{Name: "--refine"})},
		{"--spatial", line, curve, with(vbimage.Option{Name: "spatial", Value: "c0"})},
		{"--output", line, curve, with(vbimage.Option{Name: "output", Value: "out"})},
		{"each of the 1 curves", line, curve, with(vbimage.Option{Name: "mask", Numbers: times})},
		{"Columns", line, curve, with(vbimage.Option{Name: "exclude", Columns: curve})},
		{"differ in length", vbimage.Model{Name: "linear"}, curve, with(vbimage.Option{Name: "basis", Columns: [][]float64{times, {1}}})},
	} {
		result, err := vbimage.Fit(t.Context(), c.model, c.curves, c.settings)
		if result != nil || !errors.Is(err, vbimage.ErrInput) || !strings.Contains(err.Error(), c.says) {
			t.Errorf("got %.300v, want an ErrInput with %q", err, c.says)
		}
	}
	for _, args := range [][]string{{"--nonsense", "asl"}, {"roi"}, {"submit", "--print", "--", "demo"}} {
		if _, err := vbimage.Run(t.Context(), args...); !errors.Is(err, vbimage.ErrInput) {
			t.Errorf("%v: %v", args, err)
		}
	}
}

func TestAnEndedContextStopsTheWork(t *testing.T) {
	dir := testkit.New(t)
	series := testkit.Volumes(10, 5, func(v, i int) float64 { return float64(1 + v + i*i) })
	dir.Image("data.nii", series...)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, fitErr := vbimage.Fit(ctx, vbimage.Model{Name: "poly", Options: optionsOf("--degree 1")}, curvesOf(series), nil)
	_, runErr := vbimage.Run(ctx, strings.Fields("--model poly --degree 1 --data data.nii --output out")...)
	if _, err := os.Stat("out"); !errors.Is(fitErr, context.Canceled) || !errors.Is(runErr, context.Canceled) || errors.Is(fitErr, vbimage.ErrInput) || err == nil {
		t.Errorf("Fit: %v; Run: %v; the folder: %v", fitErr, runErr, err)
	}
}

// This runs in a process of its own, because the other tests run the command, which takes the process for its own.
func TestConcurrentCallsAgreeAndLeaveTheProcessAlone(t *testing.T) {
	const child, passed = "VBIMAGE_TEST_HOST", "PASS\n"
	if os.Getenv(child) == "" {
		cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
		cmd.Env = append(os.Environ(), child+"=1")
		if output, err := cmd.CombinedOutput(); err != nil || !strings.HasPrefix(string(output), passed) {
			t.Fatalf("%v; it printed:\n%s", err, output)
		}
		return
	}
	dir, rng := testkit.New(t), rand.New(rand.NewPCG(25, 3))
	series := testkit.Volumes(500, 3, func(_, i int) float64 { return 10 + float64(i) + rng.NormFloat64() })
	dir.Image("data.nii", series...)
	model, curves, limit := vbimage.Model{Name: "poly", Options: optionsOf("--degree 2")}, curvesOf(series), debug.SetMemoryLimit(-1)
	results := make([]*vbimage.Result, 4)
	var group sync.WaitGroup
	for i := range results {
		group.Go(func() {
			output, runErr := vbimage.Run(t.Context(), strings.Fields(fmt.Sprint("--model poly --degree 2 --data data.nii --max-memory 200M --report --output out", i))...)
			if now := debug.SetMemoryLimit(-1); now != limit {
				t.Errorf("the memory limit has become %d", now)
			}
			var err error
			if results[i], err = vbimage.Fit(t.Context(), model, curves, nil); err != nil || runErr != nil || !slices.ContainsFunc(output.Warnings, func(w string) bool { return strings.HasPrefix(w, "the noise cannot") }) {
				t.Errorf("Fit: %v; Run: %v, with the warnings %q", err, runErr, output.Warnings)
			}
		})
	}
	group.Wait()
	for i, result := range results {
		if !reflect.DeepEqual(result.Map("mean_c2"), curvesOf(testkit.Read(t, fmt.Sprint("out", i, "/mean_c2")))) {
			t.Errorf("job %d differs from its fit", i)
		}
	}
}
