// Package demo simulates an ASL phantom, fits it, and compares the fit with the truth. It can add a head and a template to try.
package demo

import (
	"context"
	"errors"
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"

	"github.com/vbimage/vbimage/internal/command"
	"github.com/vbimage/vbimage/internal/command/fit"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/pipeline"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Command is its options.
type Command struct {
	command.Options
	output *option.Option[string]
}

const (
	demoProtocol = "model=asl tau=1.8 pld=0.25,0.5,0.75,1,1.25,1.5 repeats=8"
	demoNoise    = 2
)

// New declares the demo's options.
func New(set *option.Set) *Command {
	set.Group("Files")
	output := option.Add(set, "output", option.Folder, "keep the maps, the phantom and its truth in this folder, with a synthetic head and template")
	return &Command{output: output, Options: command.DeclareResult(set)}
}

// Run does the demo through files, as a real fit would go.
func (d *Command) Run(ctx context.Context, env command.Env) (err error) {
	scratch, err := os.MkdirTemp("", "vbimage-demo")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(scratch)) }()

	set := &option.Set{}
	asl := fit.New(set, "asl")
	for _, setting := range strings.Fields(demoProtocol) {
		name, value, _ := strings.Cut(setting, "=")
		if err := set.Find(name).Set(value); err != nil {
			return err
		}
	}
	fitEnv := env
	if d.output.Known() {
		asl.Extend = func(ctx context.Context, _ *result.Saved, folder *result.Folder, _ *journal.Journal) error {
			return writeHead(ctx, d.Pool(env), folder)
		}
	} else { // the summary would name a folder that is about to vanish
		if err := option.Unused("without --output", d.Report); err != nil {
			return err
		}
		d.output.Fallback(filepath.Join(scratch, "out"))
		fitEnv.Stderr = io.Discard
	}
	*asl.Output, *asl.Overwrite, *asl.Quiet, *asl.Threads = *d.output, *d.Overwrite, *d.Quiet, *d.Threads
	*asl.Report = *d.Report
	asl.Data.Fallback(filepath.Join(scratch, "phantom.nii.gz"))

	maps, err := d.writePhantom(ctx, env, asl)
	if err != nil {
		return err
	}
	asl.Further = maps
	if err := asl.Run(ctx, fitEnv); err != nil {
		return err
	}
	estimates, err := pipeline.LoadFit(ctx, d.output.Value)
	if err != nil {
		return err
	}
	command.Say(env.Stdout, "ASL phantom of %d voxels and %d volumes, noise SD %d", len(estimates.Status), len(maps[0].Volumes), demoNoise)
	command.Say(env.Stdout, "%-10s %14s %14s %22s", "parameter", "median truth", "median error", "truth within 1.96 SD")
	for i, e := range estimates.Params {
		printErrors(env.Stdout, e, maps[1+i].Volumes[0])
	}
	return nil
}

// writePhantom returns the series, and then the truth of each parameter. Flow runs in rings, as
// grey and white matter do, and blood arrives later towards one side.
func (d *Command) writePhantom(ctx context.Context, env command.Env, asl *fit.Command) ([]result.Map, error) {
	const side, slices = 40, 6
	grid := nifti.NewGrid([3]int{side, side, slices}, [3]float64{3, 3, 6})
	flow, arrival := make([]float32, grid.Voxels()), make([]float32, grid.Voxels())
	for v := range flow {
		x, y := float64(v%side)/(side-1), float64(v/side%side)/(side-1)
		flow[v], arrival[v] = float32(9+5*math.Cos(20*math.Hypot(x-0.5, y-0.5))), float32(2-1.5*y)
	}
	model, err := asl.Family.Model(family.Simulation(ctx, grid, 0))
	if err != nil {
		return nil, err
	}
	kernels, err := lanes.Choose()
	if err != nil {
		return nil, err
	}
	volumes, err := model.Simulate(ctx, models.Simulation{
		Values: []voxel.Field{{Map: flow}, {Map: arrival}}, Voxels: grid.Voxels(), NoiseSD: demoNoise, Kernels: kernels,
	}, d.Pool(env))
	if err != nil {
		return nil, err
	}
	maps := []result.Map{{Name: "phantom", Unit: models.SignalUnit, Volumes: volumes, Series: true}}
	for i, truth := range [][]float32{flow, arrival} {
		maps = append(maps, result.Volume("truth_"+model.Params[i].Name, model.Params[i].Unit, truth))
	}
	return maps, result.WriteImage(ctx, asl.Data.Value, grid, maps[0], true)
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
	command.Say(w, "%-10s %14.3f %14.3f %21.1f%%", e.Name, voxel.Quantile(truth, 0.5), voxel.Quantile(misses, 0.5), 100*float64(covered)/float64(len(truth)))
}
