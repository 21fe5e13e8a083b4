package vb

import (
	"context"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/voxel"
)

const (
	// A smooth signal is as good as linear in an unknown that is known to a share of straightShare.
	straightShare = 0.1
	// Below this share, the rounding of a saved mean matters beside its SD.
	roundingShare = 1e-5
	// walkBlock is enough voxels to fill the lanes even where few need a walk.
	walkBlock = 32 * lanes.Width
)

// curved reports whether the linearisation in an unknown is in doubt.
func (u unknown) curved(mean, variance float32) bool {
	size := math.Abs(float64(mean))
	if u.Transform == models.Logit {
		size = min(size, 1-size)
	}
	share := straightShare
	if u.onGrid() {
		share = roundingShare
	}
	return float64(variance) > share*share*size*size
}

// widen replaces the variances by sums along the ridges, wherever the linearisation is in doubt. Each
// pivot gives every variance, and sees only the curvature along its own ridge, so the largest is kept.
func (r *ridge) widen(ctx context.Context, pool sched.Pool, series *voxel.Series, result *Result) error {
	estimates := result.ofModel(r.Model)
	return pool.Run(ctx, sched.Job{Label: "variances", Items: len(series.Index), Block: walkBlock, NewWorker: func() sched.Worker {
		m := r.NewMachine(r.options.Kernels)
		w, loader, total, sums := r.newWalker(m, result), r.newLoader(m, series), m.Vec(r.total), m.Vecs(r.sums)
		var walks []walk
		voxels, found := make([]int32, lanes.Width), make([][walkBlock]float32, len(sums))
		return sched.Func(func(lo, hi int) error {
			walks = w.list(walks[:0], result.Status, lo, hi)
			clear(found)
			for batch := range slices.Chunk(walks, lanes.Width) {
				for lane, job := range batch {
					voxels[lane] = job.voxel
				}
				loader.gather(voxels[:len(batch)])
				w.follow(batch, nil)
				for q, sum := range sums {
					for lane, job := range batch {
						if variance, kept := sum[lane]/total[lane], &found[q][int(job.voxel)-lo]; variance > float64(*kept) {
							*kept = finite32(variance)
						}
					}
				}
			}
			for q := range found {
				for v, variance := range found[q][:hi-lo] {
					if variance > 0 {
						estimates[q].Variance[lo+v] = variance
					}
				}
			}
			return nil
		})
	}})
}

// list appends the walks that some voxels need.
func (w walker) list(walks []walk, status []Status, lo, hi int) []walk {
	for _, i := range w.pivots {
		for v, e := lo, w.estimates[i]; v < hi; v++ {
			if status[v].HasEstimate() && w.unknowns[i].curved(e.Mean[v], e.Variance[v]) {
				walks = append(walks, walk{int32(v), i})
			}
		}
	}
	return walks
}

// ofModel lists the estimates of the model's own quantities, and not those of the noise.
func (r *Result) ofModel(m *models.Model) []Estimate {
	return slices.Concat(r.Params, r.Derived[:len(m.Derived)])
}
