package job

import (
	"context"
	"errors"
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"

	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Demo simulates an ASL phantom, fits it, and compares the fit with the truth.
type Demo struct {
	runOptions
	output *option.Option[string]
}

const (
	demoProtocol = "model=asl tau=1.8 pld=0.25,0.5,0.75,1,1.25,1.5 repeats=8"
	demoNoise    = 2
)

// NewDemo declares the demo's options.
func NewDemo(set *option.Set) *Demo {
	set.Group("Files")
	output := option.Add(set, "output", option.Folder, "keep the maps, the phantom and its truth in this folder")
	return &Demo{output: output, runOptions: declareResult(set)}
}

// Run does the demo through files, as a real fit would go.
func (d *Demo) Run(ctx context.Context, env Env) (err error) {
	scratch, err := os.MkdirTemp("", "vbimage-demo")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(scratch)) }()

	set := &option.Set{}
	fit := NewFit(set, "asl")
	for _, setting := range strings.Fields(demoProtocol) {
		name, value, _ := strings.Cut(setting, "=")
		if err := set.Find(name).Set(value); err != nil {
			return err
		}
	}
	fitEnv := env
	if !d.output.Known() { // the summary would name a folder that is about to vanish
		if err := option.Unused("without --output", d.report); err != nil {
			return err
		}
		d.output.Fallback(filepath.Join(scratch, "out"))
		fitEnv.Stderr = io.Discard
	}
	*fit.output, *fit.overwrite, *fit.quiet, *fit.threads = *d.output, *d.overwrite, *d.quiet, *d.threads
	*fit.report = *d.report
	fit.data.Fallback(filepath.Join(scratch, "phantom.nii.gz"))

	maps, err := d.writePhantom(ctx, env, fit)
	if err != nil {
		return err
	}
	fit.reshape = func(fitted []result.Map) []result.Map { return append(fitted, maps...) }
	if err := fit.Run(ctx, fitEnv); err != nil {
		return err
	}
	estimates, err := loadFit(ctx, d.output.Value)
	if err != nil {
		return err
	}
	Say(env.Stdout, "ASL phantom of %d voxels and %d volumes, noise SD %d", len(estimates.Status), len(maps[0].Volumes), demoNoise)
	Say(env.Stdout, "%-10s %14s %14s %22s", "parameter", "median truth", "median error", "truth within 1.96 SD")
	for i, e := range estimates.Params {
		printErrors(env.Stdout, e, maps[1+i].Volumes[0])
	}
	return nil
}

// writePhantom returns the series, and then the truth of each parameter. Flow runs in rings, as
// grey and white matter do, and blood arrives later towards one side.
func (d *Demo) writePhantom(ctx context.Context, env Env, fit *Fit) ([]result.Map, error) {
	const side, slices = 40, 6
	grid := nifti.NewGrid([3]int{side, side, slices}, [3]float64{3, 3, 6})
	flow, arrival := make([]float32, grid.Voxels()), make([]float32, grid.Voxels())
	for v := range flow {
		x, y := float64(v%side)/(side-1), float64(v/side%side)/(side-1)
		flow[v], arrival[v] = float32(9+5*math.Cos(20*math.Hypot(x-0.5, y-0.5))), float32(2-1.5*y)
	}
	model, err := fit.model.Build(input.Blank(ctx, grid, 0))
	if err != nil {
		return nil, err
	}
	kernels, err := lanes.Choose()
	if err != nil {
		return nil, err
	}
	volumes, err := model.Simulate(ctx, models.Simulation{
		Values: []models.Field{{Map: flow}, {Map: arrival}}, Voxels: grid.Voxels(), NoiseSD: demoNoise, Kernels: kernels,
	}, d.pool(env))
	if err != nil {
		return nil, err
	}
	maps := []result.Map{{Name: "phantom", Unit: models.SignalUnit, Volumes: volumes, Series: true}}
	for i, truth := range [][]float32{flow, arrival} {
		maps = append(maps, result.Volume("truth_"+model.Params[i].Name, model.Params[i].Unit, truth))
	}
	return maps, writeImage(ctx, fit.data.Value, grid, maps[0], true)
}

func printErrors(w io.Writer, e vb.Estimate, truth []float32) {
	misses, covered := make([]float32, len(truth)), 0
	for v, x := range truth {
		miss := math.Abs(float64(e.Mean[v] - x))
		misses[v] = float32(miss)
		if miss < 1.96*math.Sqrt(float64(e.Variance[v])) {
			covered++
		}
	}
	Say(w, "%-10s %14.3f %14.3f %21.1f%%", e.Name, voxel.Quantile(truth, 0.5), voxel.Quantile(misses, 0.5), 100*float64(covered)/float64(len(truth)))
}
