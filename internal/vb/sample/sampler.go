package sample

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/stat/psis"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Run adds the intervals, the log evidence and k̂ to a result.
func (r *Refiner) Run(ctx context.Context, pool sched.Pool, series *voxel.Series, result *vb.Result) error {
	voxels := len(series.Index)
	result.LogEvidence, result.KHat = make([]float32, voxels), make([]float32, voxels)
	for _, estimates := range [][]vb.Estimate{result.Params, result.Derived[:len(r.Derived)]} {
		for i := range estimates {
			estimates[i].Lower, estimates[i].Upper = make([]float32, voxels), make([]float32, voxels)
		}
	}
	var waiting []int32
	for v, status := range result.Status {
		if status.HasEstimate() {
			waiting = append(waiting, int32(v))
		}
	}
	settled := make([]bool, voxels)
	for _, p := range r.plans {
		if len(waiting) == 0 {
			break
		}
		err := pool.Run(ctx, sched.Job{
			Label: p.label, Items: len(waiting), Block: lanes.Width,
			NewWorker: func() sched.Worker {
				s := r.newSampler(p, series, result)
				return sched.Func(func(lo, hi int) error {
					s.sample(waiting[lo:hi])
					for lane, v := range waiting[lo:hi] {
						settled[v] = s.summarise(v, lane)
					}
					return nil
				})
			},
		})
		if err != nil {
			return err
		}
		waiting = slices.DeleteFunc(waiting, func(v int32) bool { return settled[v] })
	}
	return nil
}

// Bytes is the memory that Run takes for each voxel, and for each thread. A thread's earlier samplers
// may not have been collected yet.
func (r *Refiner) Bytes() (voxel, thread int) {
	for _, p := range r.plans {
		thread += r.MachineBytes() + 8*lanes.Width*p.final.draws*(2+len(r.drawn))
	}
	return 8*(1+len(r.drawn)) + 5, thread
}

// sampler is one worker's memory.
type sampler struct {
	*Refiner
	batch            *vb.Batch
	index            voxel.Index
	plan             plan
	result           *vb.Result
	estimates        []vb.Estimate
	sources          [lanes.Width]rand.PCG
	random           [lanes.Width]*rand.Rand
	standard, errors []*lanes.Vec
	logDensity       *lanes.Vec
	shifts           [][lanes.Width]int // of each uncertain input: how many draws ahead a voxel takes its error
	quantities       []*lanes.Vec
	logWeights       []lanes.Vec // of each draw
	weights          drawColumns
	values           []drawColumns // of each quantity
	smoother         psis.Smoother
}

func (r *Refiner) newSampler(p plan, series *voxel.Series, result *vb.Result) *sampler {
	m := r.NewBatch(series, r.setup)
	s := &sampler{
		Refiner: r, batch: m, index: series.Index, plan: p, result: result, estimates: slices.Concat(result.Params, result.Derived),
		standard: m.Vecs(r.standard), errors: m.Vecs(r.errors), logDensity: m.Vec(r.logDensity),
		shifts: make([][lanes.Width]int, len(r.errors)), quantities: m.Vecs(r.drawn),
		logWeights: make([]lanes.Vec, p.final.draws), weights: newDrawColumns(p.final.draws),
	}
	for range s.quantities {
		s.values = append(s.values, newDrawColumns(p.final.draws))
	}
	for lane := range s.random {
		s.random[lane] = rand.New(&s.sources[lane])
	}
	return s
}

// sample fills the weights and values, with a voxel in each lane.
func (s *sampler) sample(voxels []int32) {
	m := s.batch
	m.Gather(voxels)
	for lane, v := range voxels {
		models.SeedVoxel(&s.sources[lane], 0, int(s.index[v]))
		for k := range s.shifts {
			s.shifts[k][lane] = s.random[lane].IntN(s.plan.final.draws)
		}
	}
	if s.laplace != nil {
		s.learnWarp(voxels)
	}
	s.turn()
	m.Run(s.begin)
	for range s.plan.trials {
		for _, d := range s.plan.trialDraws {
			s.try(s.trial, d)
		}
		s.turn()
		m.Run(s.adapt)
	}
	logWeight, weight := m.Vec(s.logWeight), m.Vec(s.weight)
	for d := range s.plan.finalDraws {
		s.setInputErrors(d)
		s.try(s.final, s.plan.finalDraws[d])
		s.logWeights[d] = *logWeight
		for i, from := range s.quantities {
			s.values[i].set(d, from)
		}
	}
	for d := range s.logWeights {
		*logWeight = s.logWeights[d]
		m.Run(s.weigh)
		s.weights.set(d, weight)
	}
}

// turn draws each voxel's mirrors and signs for the next round. With the same ones, every round would
// add the same error to the proposal.
func (s *sampler) turn() {
	mirrors, signs := s.batch.Vecs(slices.Concat(s.mirrors...)), s.batch.Vecs(s.signs)
	for lane, random := range s.random {
		for _, x := range mirrors {
			x[lane] = random.NormFloat64()
		}
		for _, x := range signs {
			x[lane] = float64(2*random.IntN(2) - 1)
		}
	}
}

// setInputErrors sets those of a final draw. A shift along the lattice keeps it even.
func (s *sampler) setInputErrors(d int) {
	table := s.plan.finalDraws
	for k, errors := range s.errors {
		for lane := range errors {
			errors[lane] = table[(d+s.shifts[k][lane])%len(table)].errors[k]
		}
	}
}

func (s *sampler) try(program *expr.Program, d draw) {
	for i, x := range d.standard {
		s.standard[i].Fill(x)
	}
	s.logDensity.Fill(d.logDensity)
	s.batch.Run(program)
}

// summarise stores a voxel's results, if its draws settle it.
func (s *sampler) summarise(v int32, lane int) (settled bool) {
	weights := s.weights.of(lane)
	if !s.plan.acceptsWeights(weights) {
		return false
	}
	khat := s.smoother.Smooth(weights)
	highest := s.batch.Vec(s.highest)[lane]
	if highest == impossible {
		khat = psis.Hopeless
	}
	if !s.plan.acceptsTail(khat) {
		return false
	}
	logEvidence := highest + math.Log(stat.Mean(weights, nil))
	for _, limits := range s.limits { // the prior is normalised within the bounds
		lo, hi := s.batch.Vec(limits[0])[lane], s.batch.Vec(limits[1])[lane]
		if lo > 0 {
			lo, hi = -hi, -lo
		}
		logEvidence -= math.Log(max(distuv.UnitNormal.CDF(hi)-distuv.UnitNormal.CDF(lo), math.SmallestNonzeroFloat64))
	}
	s.result.LogEvidence[v], s.result.KHat[v] = vb.Finite32(logEvidence), vb.Finite32(khat)
	for i, values := range s.values {
		lower, upper := s.smoother.Interval(values.of(lane), 0.95)
		s.estimates[i].Lower[v], s.estimates[i].Upper[v] = vb.Finite32(lower), vb.Finite32(upper)
	}
	return true
}
