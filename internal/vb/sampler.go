package vb

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/stat/psis"
	"github.com/vbimage/vbimage/internal/voxel"
)

func (r *refiner) run(ctx context.Context, pool sched.Pool, series *voxel.Series, result *Result) error {
	voxels := len(series.Index)
	result.LogEvidence, result.KHat = make([]float32, voxels), make([]float32, voxels)
	for _, estimates := range [][]Estimate{result.Params, result.Derived[:len(r.Derived)]} {
		for i := range estimates {
			estimates[i].Lower, estimates[i].Upper = make([]float32, voxels), make([]float32, voxels)
		}
	}
	return pool.Run(ctx, sched.Job{
		Label: "refining", Items: voxels, Block: lanes.Width,
		NewWorker: func() sched.Worker { return sched.Func(r.newSampler(series, result).sample) },
	})
}

// sampler is one worker's memory.
type sampler struct {
	*refiner
	loader
	result            *Result
	estimates         []Estimate
	sources           [lanes.Width]rand.PCG
	random            [lanes.Width]*rand.Rand
	normals, uniforms []*lanes.Vec
	outputs           []*lanes.Vec  // the log weight, then each quantity
	draws             [][]lanes.Vec // of each output
	column            []float64
	smoother          psis.Smoother
}

func (r *refiner) newSampler(series *voxel.Series, result *Result) *sampler {
	m := r.NewMachine(r.options.Kernels)
	s := &sampler{
		refiner: r, loader: r.newLoader(m, series), result: result, estimates: slices.Concat(result.Params, result.Derived),
		normals: m.Vecs(slices.Concat(r.normals, r.errors)), uniforms: m.Vecs(r.uniforms), outputs: m.Vecs(append([]expr.Value{r.logWeight}, r.drawn...)),
		column: make([]float64, finalDraws),
	}
	for range s.outputs {
		s.draws = append(s.draws, make([]lanes.Vec, finalDraws))
	}
	for lane := range s.random {
		s.random[lane] = rand.New(&s.sources[lane])
	}
	return s
}

func (s *sampler) sample(lo, hi int) error {
	s.load(lo, hi)
	for lane, at := range s.series.Index[lo:hi] {
		models.SeedVoxel(&s.sources[lane], 0, int(at))
	}
	if s.ridge != nil {
		s.learnBend(lo, hi)
	}
	s.machine.Run(s.begin)
	for range trialRounds {
		for range trialDraws {
			s.draw(s.trial, hi-lo)
		}
		s.machine.Run(s.adapt)
	}
	for d := range finalDraws {
		s.draw(s.final, hi-lo)
		for i, out := range s.outputs {
			s.draws[i][d] = *out
		}
	}
	for v := lo; v < hi; v++ {
		if s.result.Status[v].HasEstimate() {
			s.summarise(v, v-lo)
		}
	}
	return nil
}

func (s *sampler) draw(program *expr.Program, width int) {
	for lane, random := range s.random[:width] {
		for _, z := range s.normals {
			z[lane] = random.NormFloat64()
		}
		for _, u := range s.uniforms {
			u[lane] = (float64(s.sources[lane].Uint64()>>12) + 0.5) / (1 << 52)
		}
	}
	s.machine.Run(program)
}

func (s *sampler) lane(output, lane int) []float64 {
	for d := range s.column {
		s.column[d] = s.draws[output][d][lane]
	}
	return s.column
}

func (s *sampler) summarise(v, lane int) {
	logEvidence, khat := s.smoother.Weigh(s.lane(0, lane))
	for _, limits := range s.limits { // the prior is normalised within the bounds
		lo, hi := s.machine.Vec(limits[0])[lane], s.machine.Vec(limits[1])[lane]
		if lo > 0 {
			lo, hi = -hi, -lo
		}
		logEvidence -= math.Log(max(distuv.UnitNormal.CDF(hi)-distuv.UnitNormal.CDF(lo), math.SmallestNonzeroFloat64))
	}
	s.result.LogEvidence[v], s.result.KHat[v] = finite32(logEvidence), finite32(khat)
	for i := range s.drawn {
		lower, upper := s.smoother.Interval(s.lane(1+i, lane), 0.95)
		s.estimates[i].Lower[v], s.estimates[i].Upper[v] = finite32(lower), finite32(upper)
	}
}

func finite32(x float64) float32 {
	if math.IsNaN(x) {
		return 0
	}
	return float32(min(max(x, -math.MaxFloat32), math.MaxFloat32))
}
