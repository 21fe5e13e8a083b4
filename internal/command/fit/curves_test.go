package fit_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/vbimage/vbimage/internal/command/fit"
	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/models/catalog"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

const curves, frames = 24, 48

// inputs writes the files that the catalog's examples name, and gives the same as arrays.
func inputs(dir *testkit.Dir) map[string]dataset.Array {
	times, aif := make([]float64, frames), make([]float64, frames)
	for i := range times {
		times[i], aif[i] = 4*float64(i), 6*math.Exp(-math.Pow(float64(i-8)/2, 2))+float64(max(i-6, 0))/float64(i+10)
	}
	arrays := map[string]dataset.Array{"design.txt": {times, aif}, "times.txt": {times}, "aif.txt": {aif}}
	for name, columns := range arrays {
		dir.Columns(name, columns...)
	}
	return arrays
}

// series is noisy curves that rise and level off. The second is all zero.
func series(length int) (volumes [][]float32) {
	rng := rand.New(rand.NewPCG(1, 2))
	for t := range length {
		volume := make([]float32, curves)
		for v := range volume {
			volume[v] = float32(100 + float64(20+v)*(1-math.Exp(-float64(max(t-length/7, 0))/4)) + rng.NormFloat64())
		}
		volume[1] = 0
		volumes = append(volumes, volume)
	}
	return volumes
}

// eachExample gives the first example of every model, with a series of its length.
func eachExample(t *testing.T, test func(t *testing.T, flags string, volumes [][]float32)) {
	for _, f := range catalog.Families {
		length, example := frames, strings.ReplaceAll(f.Examples[0], "'", "")
		if list := strings.Split(strings.Fields(example)[1], ","); len(list) > 1 {
			length = len(list)
		}
		t.Run(f.Name, func(t *testing.T) { test(t, "--model "+f.Name+" "+example+" --save std,fit", series(length)) })
	}
}

func fitCurves(ctx context.Context, flags string, c dataset.Curves) (fit.Estimates, error) {
	set := &option.Set{}
	command := fit.New(set, strings.Fields(flags)[1])
	for _, setting := range strings.Split(" "+flags, " --")[1:] {
		name, value, _ := strings.Cut(setting, " ")
		if err := set.Find(name).Set(value); err != nil {
			return fit.Estimates{}, err
		}
	}
	return command.FitCurves(ctx, c)
}

// sameInMemory fits twice at once, in a folder without files.
func sameInMemory(t *testing.T, want testkit.Output, flags string, c dataset.Curves) {
	maps := map[string][][]float32{}
	for _, out := range want.Run().Outputs {
		if name := nifti.Stem(out.File); name != out.File {
			maps[name] = want.Series(name)
		}
	}
	t.Chdir(t.TempDir())
	var group errgroup.Group
	for range 2 {
		group.Go(func() error {
			got, err := fitCurves(t.Context(), flags, c)
			for _, m := range got.Maps {
				if !slices.EqualFunc(m.Volumes, maps[m.Name], slices.Equal) {
					t.Errorf("%s differs from the command's", m.Name)
				}
			}
			if err == nil && len(got.Maps) != len(maps) {
				err = fmt.Errorf("%d maps, and the command has %d", len(got.Maps), len(maps))
			}
			return err
		})
	}
	expect.NoError(t, group.Wait())
	if left, _ := os.ReadDir("."); len(left) > 0 {
		t.Errorf("the fit wrote %v", left)
	}
}

func TestEveryModelFitsCurvesAsItDoesAnImage(t *testing.T) {
	eachExample(t, func(t *testing.T, flags string, volumes [][]float32) {
		dir := testkit.New(t)
		arrays := inputs(dir)
		dir.Image("data.nii", volumes...)
		sameInMemory(t, dir.Run("%s --data data.nii", flags), flags, dataset.Curves{Volumes: volumes, Arrays: arrays})
	})
}

func TestArraysStandInForMaps(t *testing.T) {
	dir := testkit.New(t)
	c := dataset.Curves{Volumes: series(6), Shape: [3]int{4, 3, 2}, Arrays: map[string]dataset.Array{}}
	dir.Grid = nifti.NewGrid(c.Shape, [3]float64{1, 1, 1})
	dir.Image("data.nii", c.Volumes...)
	for name, least := range map[string]float32{"mask.nii": -0.1, "m0.nii": 9000, "t1.nii": 0.8} {
		volume, column := make([]float32, curves), make([]float64, curves)
		for v := range volume {
			volume[v] = least + float32(v)/32
			column[v] = float64(volume[v])
		}
		dir.Image(name, volume)
		c.Arrays[name] = dataset.Array{column}
	}
	const flags = "--model asl --tau 1.4 --pld 0.25,0.75,1.25 --slicedt 0.04 --mask mask.nii --m0 m0.nii --t1 t1.nii --prior-image delttiss=t1.nii --spatial ftiss"
	sameInMemory(t, dir.Run("%s --data data.nii", flags), flags, c)
}

func TestCurvesInMemoryAreChecked(t *testing.T) {
	const poly = "--model poly --degree 1"
	good := series(6)
	for _, c := range []struct {
		flags, says string
		dataset.Curves
	}{
		{poly, "is empty", dataset.Curves{}},
		{poly, "differ in length", dataset.Curves{Volumes: [][]float32{{1, 2}, {3}}}},
		{poly, "do not fill the shape", dataset.Curves{Volumes: good, Shape: [3]int{5, 5, 1}}},
		{poly, "not the size of a voxel", dataset.Curves{Volumes: good, Spacing: [3]float64{1, math.NaN(), 1}}},
		{poly + " --spatial c0", "--spatial needs an image", dataset.Curves{Volumes: good}},
		{poly + " --motion rigid", "--motion needs an image", dataset.Curves{Volumes: good}},
		{poly + " --output out", "--output has no effect", dataset.Curves{Volumes: good}},
		{poly + " --mask m", "each of the 24 curves", dataset.Curves{Volumes: good, Arrays: map[string]dataset.Array{"m": {{1}}}}},
		{"--model linear --basis b", "row 2 of the array holds NaN", dataset.Curves{Volumes: good, Arrays: map[string]dataset.Array{"b": {{1, math.NaN()}}}}},
		{"--model gp --times t", "not one curve", dataset.Curves{Volumes: good, Arrays: map[string]dataset.Array{"t": {{2, 1}, {1, 1}}}}},
		{"--model asl --tau 1.4 --pld 0.5,1.5 --pvgm 0.6 --pvwm 0.3", "has a spatial prior", dataset.Curves{Volumes: good}},
	} {
		_, err := fitCurves(t.Context(), c.flags, c.Curves)
		expect.Refusal(t, err, c.says)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := fitCurves(ctx, poly, dataset.Curves{Volumes: good}); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled fit gave %v", err)
	}
}
