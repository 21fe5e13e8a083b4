package vb

import (
	"context"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/voxel"
)

const (
	// A smooth signal is as good as linear in an unknown that is known to a share of straightShare.
	straightShare = 0.2
	// Unknowns that correlate by over sameRidge lie along one ridge.
	sameRidge = 0.9
	// Below this share, the rounding of a saved mean matters beside its SD.
	roundingShare = 1e-5
	// walkBlock is enough voxels to fill the lanes even where few need a walk.
	walkBlock = 32 * lanes.Width
)

// chooseWalks has a bit for each pivot whose linearisation is in doubt. One walk serves all the smooth
// pivots on one ridge, and a transformed one is preferred as the least skewed.
func (r *ridge) chooseWalks(moments expr.Symmetric) expr.Value {
	order := slices.Clone(r.pivots)
	slices.SortStableFunc(order, func(i, j int) int { return int(r.unknowns[j].Transform) - int(r.unknowns[i].Transform) })
	chosen, bits := make([]expr.Value, len(order)), r.Const(0)
	for k, i := range order {
		u, share := r.unknowns[i], straightShare
		size := u.Abs()
		if u.Transform == models.Logit {
			size = size.Min(size.From(1))
		}
		if u.onGrid() {
			share = roundingShare
		}
		chosen[k] = size.Times(share).Square().Less(r.covary(moments, u.Value, u.Value))
		for before, j := range order[:k] {
			if !u.onGrid() {
				along := moments[i][i].Mul(moments[j][j]).Times(sameRidge * sameRidge).Less(moments.At(i, j).Square())
				chosen[k] = chosen[k].And(chosen[before].And(along).Not())
			}
		}
		bits = bits.Add(chosen[k].Times(math.Ldexp(1, slices.Index(r.pivots, i))))
	}
	return bits
}

// widen replaces the variances by sums along the ridges, wherever the linearisation is in doubt. Each
// pivot gives every variance, and sees only the curvature along its own ridge, so the largest is kept.
func (r *ridge) widen(ctx context.Context, pool sched.Pool, series *voxel.Series, result *Result) error {
	return pool.Run(ctx, sched.Job{Label: "variances", Items: len(series.Index), Block: walkBlock, NewWorker: func() sched.Worker {
		w := &widener{result: result, estimates: result.ofModel(r.Model), found: make([][walkBlock]float32, len(r.sums))}
		for _, team := range []*team{&w.fresh, &w.slow} {
			m := r.NewMachine(r.options.Kernels)
			team.walker, team.total, team.sums = r.newWalker(m, result), m.Vec(r.total), m.Vecs(r.sums)
		}
		w.loader = r.newLoader(w.fresh.Machine, series)
		w.loader.setup = r.walkSetup
		return sched.Func(w.do)
	}})
}

// team is a walker, and the voxel that each of its lanes has yet to report.
type team struct {
	walker
	total  *lanes.Vec
	sums   []*lanes.Vec
	voxels [lanes.Width]int32
	owing  [lanes.Width]bool
}

// widener does the walks of a block of voxels. Like a worker, it gathers the longest on a second machine.
type widener struct {
	fresh, slow team
	loader      loader
	result      *Result
	estimates   []Estimate
	walks       []walk
	first       int                  // voxel of the block
	found       [][walkBlock]float32 // by quantity
}

func (w *widener) do(lo, hi int) error {
	w.first, w.walks = lo, w.fresh.list(w.walks[:0], w.result.Status, lo, hi)
	clear(w.found)
	for batch := range slices.Chunk(w.walks, lanes.Width) {
		for lane, job := range batch {
			w.fresh.voxels[lane], w.fresh.owing[lane] = job.voxel, true
		}
		w.loader.gather(w.fresh.voxels[:len(batch)])
		w.fresh.start(batch)
		w.runUntil(&w.fresh, lanes.Width/3)
		w.handOver()
	}
	w.runUntil(&w.slow, 0)
	for q := range w.found {
		for v, variance := range w.found[q][:hi-lo] {
			if variance > 0 {
				w.estimates[q].Variance[lo+v] = variance
			}
		}
	}
	return nil
}

// runUntil ticks until no more than so many walks are left, and collects the others.
func (w *widener) runUntil(t *team, left int) {
	for t.running() > left {
		t.Run(t.tick)
	}
	for lane, owing := range t.owing {
		if !owing || t.busy[lane] != 0 {
			continue
		}
		t.owing[lane] = false
		for q, sum := range t.sums {
			if variance, kept := sum[lane]/t.total[lane], &w.found[q][int(t.voxels[lane])-w.first]; variance > float64(*kept) {
				*kept = Finite32(variance)
			}
		}
	}
}

func (w *widener) handOver() {
	for lane, owing := range w.fresh.owing {
		if !owing {
			continue
		}
		if !slices.Contains(w.slow.owing[:], false) {
			w.runUntil(&w.slow, lanes.Width/2)
		}
		free := slices.Index(w.slow.owing[:], false)
		w.slow.Adopt(free, w.fresh.Machine, lane, w.fresh.carried)
		w.slow.voxels[free], w.slow.owing[free], w.fresh.owing[lane] = w.fresh.voxels[lane], true, false
	}
}

// list appends the walks that some voxels need.
func (w walker) list(walks []walk, status []Status, lo, hi int) []walk {
	for k, i := range w.pivots {
		for v := lo; v < hi; v++ {
			if status[v].HasEstimate() && uint64(w.chosen.values[v])>>k&1 != 0 {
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
