package prior

import (
	"context"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/sched"
)

const (
	// A difference between neighbours of over edge SDs of the Gaussian field is an edge. A larger
	// number loses faint lesions, and a smaller one turns slopes into steps.
	edge = 1.5
	// evenSweeps come before any edge, and draw in the wild estimates of weak voxels.
	evenSweeps = 4
	// After edgeRounds the edges stay as they are, since one that is in doubt can creep for ever.
	edgeRounds = 4
)

// findEdges weighs each link by the difference across it. The weight stays near 1 up to an edge, so that
// gentle slopes are smoothed in full. Beyond that it falls as the inverse square, as under Student's t.
func (m *markov) findEdges(ctx context.Context, pool sched.Pool) error {
	return pool.Run(ctx, sched.Job{Items: len(m.mean[0]), Block: sweepBlock, NewWorker: func() sched.Worker {
		return sched.Func(func(lo, hi int) error {
			for k, mean := range m.mean {
				strength := m.strength[k]
				sharpness := float64(m.lattice.Dimensions) * m.smoothness[k] / (edge * edge)
				for v := int32(lo); v < int32(hi); v++ {
					first, _ := m.Span(v)
					weights := m.weight[k][first:]
					for i, w := range m.Of(v) {
						d := mean[w] - mean[v]
						x := sharpness * d * d * float64(strength[v]+strength[w]) / 2
						weights[i] = 1 / float32(math.Sqrt(float64(float32(1+x*x))))
					}
				}
			}
			return nil
		})
	}})
}

// damped moves the sites only half way to those of a pass. Voxels that edges have cut off from the rest
// could otherwise push each other back and forth over a kink.
func (f *Spatial) damped(pass func() error) error {
	sites := slices.Concat(f.sitePrecision, f.sitePull)
	before := make([][]float64, len(sites))
	for k, w := range sites {
		before[k] = slices.Clone(w.Values)
	}
	err := pass()
	for k, w := range sites {
		for v, old := range before[k] {
			w.Values[v] = (w.Values[v] + old) / 2
		}
	}
	return err
}
