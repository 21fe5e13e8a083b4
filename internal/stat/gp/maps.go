package gp

import (
	"context"
	"slices"

	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Maps holds each field of Estimate for many voxels. They are 0 where there is no estimate.
type Maps struct {
	Status                                   []vb.Status
	Mean, Variance, Positive, Tails, Classes [][]float32
	Scalars[[]float32]
}

// block is the number of voxels that a thread takes at once: a cache line of each volume.
const block = 16

// Bytes is the memory that FitAll needs for each voxel and for each thread.
func (m *Model) Bytes() (voxel, thread int) {
	columns, entries, scratch := m.sizes()
	if m.design.mixed() {
		scratch += (2*columns + ofNoise + m.classes + block + 8) * m.design.Rows
	}
	return 1 + 4*(2*m.outputs+2*m.effects+m.classes+len(new(Maps).scalars())),
		8 * (2*columns + 3*entries + scratch + (block+12)*m.design.Rows + (3*len(m.scales)+int(parts)+3)*m.outputs)
}

// FitAll fits every voxel of a series that has a volume for each row, or two with Known. If adjust is not nil, it may
// change a copy of each voxel's values first.
func (m *Model) FitAll(ctx context.Context, series *voxel.Series, pool sched.Pool, adjust func(values []float64)) (*Maps, error) {
	voxels, n := len(series.Index), len(series.Volumes)
	volumes := func(count int) [][]float32 {
		all := make([][]float32, count)
		for i := range all {
			all[i] = make([]float32, voxels)
		}
		return all
	}
	maps := &Maps{
		Status: make([]vb.Status, voxels), Mean: volumes(m.outputs), Variance: volumes(m.outputs), Positive: volumes(m.effects),
		Tails: volumes(m.effects), Classes: volumes(m.classes),
	}
	for _, field := range maps.scalars() {
		*field = make([]float32, voxels)
	}
	return maps, pool.Run(ctx, sched.Job{Label: "fitting", Items: voxels, Block: block, NewWorker: func() sched.Worker {
		w, values := m.NewWorker(), make([]float64, block*n)
		return sched.Func(func(lo, hi int) error {
			for t, volume := range series.Volumes {
				for v, y := range volume[lo:hi] {
					values[v*n+t] = float64(y)
				}
			}
			for v := lo; v < hi && ctx.Err() == nil; v++ {
				y := values[(v-lo)*n:][:n]
				if adjust != nil {
					adjust(y)
				}
				maps.put(v, w.Fit(y))
			}
			return context.Cause(ctx)
		})
	}})
}

func (m *Maps) put(v int, e *Estimate) {
	m.Status[v] = e.Status
	if !e.Status.HasEstimate() {
		return
	}
	for i := range e.Mean {
		m.Mean[i][v], m.Variance[i][v] = float32(e.Mean[i]), float32(e.Variance[i])
	}
	for i, p := range e.Positive {
		m.Positive[i][v], m.Tails[i][v] = float32(p), float32(e.Tails[i])
	}
	for i, variance := range e.Classes {
		m.Classes[i][v] = float32(variance)
	}
	values := e.scalars()
	for i, field := range m.scalars() {
		(*field)[v] = float32(*values[i])
	}
}

// Fail takes back a voxel's estimate, when something that follows from it is not finite.
func (m *Maps) Fail(v int) {
	m.Status[v] = vb.Failed
	for _, volume := range slices.Concat(m.Mean, m.Variance, m.Positive, m.Tails, m.Classes) {
		volume[v] = 0
	}
	for _, field := range m.scalars() {
		(*field)[v] = 0
	}
}
