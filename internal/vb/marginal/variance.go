package marginal

import (
	"context"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

const (
	// A smooth signal is as good as linear in an unknown that is known to a share of straightShare.
	straightShare = 0.2
	// Unknowns that correlate by over sameRidge lie along one ridge.
	sameRidge = 0.9
	// Below this share, the rounding of a saved mean matters beside its SD.
	roundingShare = 1e-5
	// block is enough voxels to fill the lanes even where few need a profile.
	block = 32 * lanes.Width
)

// choosePivots has a bit for each pivot whose linearisation is in doubt. One profile serves all the smooth
// pivots on one ridge, and a transformed one is preferred as the least skewed.
func (l *NestedLaplace) choosePivots(moments expr.Symmetric) expr.Value {
	order := slices.Clone(l.Pivots)
	slices.SortStableFunc(order, func(i, j int) int { return int(l.Unknowns[j].Transform) - int(l.Unknowns[i].Transform) })
	chosen, bits := make([]expr.Value, len(order)), l.Const(0)
	for k, i := range order {
		u, share := l.Unknowns[i], straightShare
		size := u.Abs()
		if u.Transform == models.Logit {
			size = size.Min(size.From(1))
		}
		if u.OnGrid() {
			share = roundingShare
		}
		chosen[k] = size.Times(share).Square().Less(l.Covary(moments, u.Value, u.Value))
		for before, j := range order[:k] {
			if !u.OnGrid() {
				along := moments[i][i].Mul(moments[j][j]).Times(sameRidge * sameRidge).Less(moments.At(i, j).Square())
				chosen[k] = chosen[k].And(chosen[before].And(along).Not())
			}
		}
		bits = bits.Add(chosen[k].Times(math.Ldexp(1, slices.Index(l.Pivots, i))))
	}
	return bits
}

// MarginalVariances replaces the variances by sums over profiles, wherever the linearisation is in doubt. Each
// pivot gives every variance, and sees only the curvature along its own ridge, so the largest is kept.
func (l *NestedLaplace) MarginalVariances(ctx context.Context, pool sched.Pool, series *voxel.Series, result *vb.Result) error {
	err := pool.Run(ctx, sched.Job{Label: "variances", Items: len(series.Index), Block: block, NewWorker: func() sched.Worker {
		w := &worker{NestedLaplace: l, status: result.Status, estimates: result.OfModel(l.Model), largest: make([][block]float32, len(l.sums))}
		w.scheduler = vb.Scheduler{Loop: l.loop, Fresh: w.newTask(series), Slow: w.newTask(series)}
		w.profiler = l.NewProfiler(w.scheduler.Fresh.Batch, result)
		return sched.Func(w.do)
	}})
	for v := 0; v < len(series.Index) && result.Covariance != nil; v++ {
		matchCovariance(result, v)
	}
	return err
}

// worker takes the profiles of one block of voxels at a time.
type worker struct {
	*NestedLaplace
	scheduler vb.Scheduler
	profiler  *Profiler
	status    []vb.Status
	estimates []vb.Estimate

	first   int     // voxel of the block
	voxels  []int32 // of each profile
	pivots  []int
	largest [][block]float32 // variance of each quantity
}

func (w *worker) do(lo, hi int) error {
	w.first, w.voxels, w.pivots = lo, w.voxels[:0], w.pivots[:0]
	for bit, pivot := range w.Pivots {
		for v := lo; v < hi; v++ {
			if w.status[v].HasEstimate() && uint64(w.chosen.Values[v])>>bit&1 != 0 {
				w.voxels, w.pivots = append(w.voxels, int32(v)), append(w.pivots, pivot)
			}
		}
	}
	clear(w.largest)
	for from := 0; from < len(w.voxels); from += lanes.Width {
		to := min(from+lanes.Width, len(w.voxels))
		w.profiler.Gather(w.voxels[from:to])
		w.profiler.begin(w.pivots[from:to])
		w.scheduler.Run()
	}
	w.scheduler.Flush()
	for q := range w.largest {
		for v, variance := range w.largest[q][:hi-lo] {
			if variance > 0 {
				w.estimates[q].Variance[lo+v] = variance
			}
		}
	}
	return nil
}

func (w *worker) newTask(series *voxel.Series) vb.Task {
	b := w.NewBatch(series, w.setup)
	done, total, sums := b.Vec(w.loop.Done), b.Vec(w.total), b.Vecs(w.sums)
	return vb.Task{Batch: b, Collect: func() {
		for lane, active := range b.Active {
			if !active || done[lane] == 0 {
				continue
			}
			b.Active[lane] = false
			for q, sum := range sums {
				if variance, kept := sum[lane]/total[lane], &w.largest[q][int(b.Voxels[lane])-w.first]; variance > float64(*kept) {
					*kept = vb.Finite32(variance)
				}
			}
		}
	}}
}

// matchCovariance scales a voxel's kept covariance to the variances, and leaves its correlations.
func matchCovariance(r *vb.Result, v int) {
	stretch := make([]float32, len(r.Params))
	for i, p := range r.Params {
		row := r.Covariance[i*(i+1)/2:]
		if row[i][v] > 0 {
			stretch[i] = sqrt32(p.Variance[v]) / sqrt32(row[i][v])
		}
		for j := range i {
			row[j][v] *= stretch[i] * stretch[j]
		}
		row[i][v] = p.Variance[v]
	}
}

func sqrt32(x float32) float32 { return float32(math.Sqrt(float64(x))) }
