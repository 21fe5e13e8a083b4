package models

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Simulation is a series to be made from a model.
type Simulation struct {
	Values  []voxel.Field // of each parameter
	Voxels  int
	NoiseSD float64
	Seed    uint64
	Kernels lanes.Set
}

// Simulate gives each volume over the whole grid, plus Gaussian noise that does
// not depend on the number of threads. A voxel whose inputs are unusable is NaN.
func (m *Model) Simulate(ctx context.Context, s Simulation, pool sched.Pool) ([][]float32, error) {
	var assign, predict expr.Stage
	for i, p := range m.Params {
		assign.Set(p.Value, m.Known(s.Values[i]))
	}
	// Measurements are orthogonal combinations of volumes, so each is shared out among its own.
	series := slices.Repeat([]expr.Value{m.Const(0)}, len(m.Volumes))
	for _, measurement := range m.Measurements {
		norm := 0.0
		for _, term := range measurement.Terms {
			norm += term.Weight * term.Weight
		}
		for _, term := range measurement.Terms {
			series[term.Volume] = series[term.Volume].Add(measurement.Signal.Times(term.Weight / norm))
		}
	}
	kept := expr.Each(len(series), func(t int) expr.Value { return predict.Keep(expr.If(m.Usable, series[t], m.Const(math.NaN()))) })
	program, setup := m.Compile(assign, predict), m.Setup()

	index, volumes := voxel.All(s.Voxels), make([][]float32, len(kept))
	for t := range volumes {
		volumes[t] = make([]float32, s.Voxels)
	}
	return volumes, pool.Run(ctx, sched.Job{Label: "simulating", Items: s.Voxels, Block: lanes.Width, NewWorker: func() sched.Worker {
		machine, source := m.NewMachine(s.Kernels), rand.NewPCG(0, 0)
		loader, signals, rng := m.NewLoader(machine), machine.Vecs(kept), rand.New(source)
		return sched.Func(func(lo, hi int) error {
			loader.Maps(index[lo:hi])
			machine.Run(setup)
			machine.Run(program)
			for v := lo; v < hi; v++ {
				SeedVoxel(source, s.Seed, v)
				for t, signal := range signals {
					volumes[t][v] = float32(signal[v-lo] + s.NoiseSD*rng.NormFloat64())
				}
			}
			return nil
		})
	}})
}

// SeedVoxel gives each grid position a stream of its own. The position is scrambled first, because
// streams from neighbouring seeds begin alike.
func SeedVoxel(source *rand.PCG, seed uint64, position int) {
	source.Seed(seed, uint64(position))
	source.Uint64()
	source.Seed(source.Uint64(), source.Uint64())
}
