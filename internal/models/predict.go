package models

import (
	"context"
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Predict gives the signal of each measurement in some voxels, from each parameter's values in
// those voxels. Repeats share one slice. The model cannot be fitted afterwards.
func (m *Model) Predict(ctx context.Context, series *voxel.Series, values [][]float32, kernels lanes.Set, pool sched.Pool) ([][]float32, error) {
	return m.Evaluate(ctx, m.Signals(), series, values, kernels, pool)
}

// Evaluate is Predict for any formulas of the model.
func (m *Model) Evaluate(ctx context.Context, formulas []expr.Value, series *voxel.Series, values [][]float32, kernels lanes.Set, pool sched.Pool) ([][]float32, error) {
	m.Close()
	var assign, predict expr.Stage
	given := expr.Each(len(m.Params), func(int) expr.Value { return m.Input() })
	for i, p := range m.Params {
		assign.Set(p.Value, given[i])
	}
	var distinct, kept []expr.Value
	var columns, signals [][]float32
	for _, signal := range formulas {
		i := slices.Index(distinct, signal)
		if i < 0 {
			i, distinct, kept = len(distinct), append(distinct, signal), append(kept, predict.Keep(signal))
			columns = append(columns, make([]float32, len(series.Index)))
		}
		signals = append(signals, columns[i])
	}
	program := m.Compile(assign, predict)
	setup := m.Setup(program)
	return signals, pool.Run(ctx, sched.Job{Items: len(series.Index), Block: lanes.Width, NewWorker: func() sched.Worker {
		machine := m.NewMachine(kernels)
		loader, params, results := m.NewLoader(machine), Loader{volumes: machine.Vecs(given)}, machine.Vecs(kept)
		return sched.Func(func(lo, hi int) error {
			loader.Volumes(series.Volumes, lo, hi)
			loader.Maps(series.Index[lo:hi])
			params.Volumes(values, lo, hi)
			machine.Run(setup)
			machine.Run(program)
			for i, result := range results {
				for v := lo; v < hi; v++ {
					columns[i][v] = float32(result[v-lo])
				}
			}
			return nil
		})
	}})
}

// Of is the measurement's data in each voxel of a series.
func (m Measurement) Of(series *voxel.Series) []float32 {
	if len(m.Terms) == 1 && m.Terms[0].Weight == 1 {
		return series.Volumes[m.Terms[0].Volume]
	}
	data := make([]float32, len(series.Index))
	for _, term := range m.Terms {
		for v, x := range series.Volumes[term.Volume] {
			data[v] += float32(term.Weight) * x
		}
	}
	return data
}
