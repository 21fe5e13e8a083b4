package dce

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Blood reaches a voxel some seconds after the input function, and takes some more to cross it. The Tofts
// models read such a lag as a small leak that washes out fast, and give a vessel the Ktrans of a tumour. So
// before its fit each curve is matched with both readings, by linear least squares on a grid.
const (
	// slowKep, per minute, is the fastest washout that a lag cannot imitate.
	slowKep = 1
	// leastVe is the smallest interstitium that is usual in tissue that leaks.
	leastVe = 0.1
	// clearNats is the evidence that overturns the likelier reading: a leak if it has such an interstitium,
	// and else a lag.
	clearNats = 5
)

var (
	// lags, in seconds, reach to about twice the time from an artery of the brain to its sinuses.
	lags     = []float64{0, 0.5, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12}
	transits = []float64{0, 2.5, 60 / vascularKep} // mean times to cross a voxel, in seconds
	slowKeps = []float64{0, 0.2, 0.5}
	fastKeps = []float64{slowKep, 1.4, 2, 2.8, 4, 5.6, 8, 11, 16, 30}
	// A leak may be late as well, and is no vessel for that.
	leakLags = []float64{0, 3, 6, 9}
)

// readings are the curves that a voxel is matched with.
type readings struct {
	curves [][]float64 // of unit length
	scales []float64   // their lengths before

	blood  []int     // the curves of plasma, of which the first has no lag
	lags   []float64 // of each of those, in minutes
	levels []float64 // their concentrations, end to end
	slow   []int     // the curves of slow leaks
	fast   []fastLeak
}

// fastLeak is the curves of an extended Tofts model.
type fastLeak struct {
	blood, leak int
	kep         float64
	late        bool
}

func newReadings(c Config) *readings {
	r := &readings{}
	add := func(curve []float64) int {
		counted := make([]float64, len(curve))
		for t, standIn := range c.StandIns {
			counted[t] = curve[standIn]
		}
		if c.Signal != nil { // the error of the baseline is the same in all frames
			floats.AddConst(-stat.Mean(counted, nil), counted)
		}
		length := max(floats.Norm(counted, 2), math.SmallestNonzeroFloat32)
		r.curves, r.scales = append(r.curves, floats.ScaleTo(counted, 1/length, counted)), append(r.scales, length)
		return len(r.curves) - 1
	}
	for _, transit := range transits {
		for i, curve := range c.passed(transit/60, lags) {
			r.blood, r.lags, r.levels = append(r.blood, add(curve)), append(r.lags, (lags[i]+transit)/60), append(r.levels, curve...)
		}
	}
	for _, kep := range slowKeps {
		r.slow = append(r.slow, add(c.passed(1/kep, lags[:1])[0]))
	}
	for k, kep := range fastKeps {
		at := leakLags
		if k%2 == 1 || kep > 4 { // late leaks only stand guard, for which a coarse grid will do
			at = at[:1]
		}
		for i, curve := range c.passed(1/kep, at) {
			r.fast = append(r.fast, fastLeak{blood: r.blood[slices.Index(lags, at[i])], leak: add(curve), kep: kep, late: i > 0})
		}
	}
	return r
}

// passed is the plasma curve at the frames after each of some rising lags, in seconds, and after it has passed
// a compartment of unit volume with a mean stay in minutes. An endless stay gives the integral.
func (c Config) passed(stay float64, lags []float64) [][]float64 {
	var times []float64
	for _, lag := range slices.Backward(lags) {
		times = append(times, Shifted(c.Frames, -c.Delay-lag/60)...)
	}
	g := expr.NewGraph() // these are only numbers, which need not stay in the model's
	input := receiveFixed(g, c.Plasma, times)
	curve := input.level
	if math.IsInf(stay, 1) {
		curve = input.convolve(g.Const(0))
	} else if stay > 0 {
		curve = input.convolve(g.Const(1 / stay)).times(g.Const(1 / stay))
	}
	curves := slices.Collect(slices.Chunk(curve.numbers(), len(c.Frames)))
	slices.Reverse(curves)
	return curves
}

// vessels is how a voxel's curve has been read.
type vessels struct {
	noFastLeak expr.Value // the condition that its washout is at most slowKep
	lag        expr.Value // of its plasma, in minutes; 0 unless a fast leak would have been fitted
	close      expr.Value // the condition that a fast leak was ruled out, although it fits about as well
	level      []expr.Value
}

// LaggingShare is the share of a small sample of voxels whose plasma would be given a lag.
func LaggingShare(c Config, sample *voxel.Series) (float64, error) {
	kernels, err := lanes.Choose()
	if err != nil {
		return 0, err
	}
	m := models.New(len(c.Frames))
	var e *echo
	if c.Signal != nil {
		e = newEcho(m, *c.Signal, c.counted(m.Volumes))
	}
	lag := newReadings(c).read(m, c, e).lag
	unused := slices.Repeat([][]float32{make([]float32, len(sample.Index))}, len(m.Params))
	found, err := m.Evaluate(context.Background(), []expr.Value{lag}, sample, unused, kernels, sched.Pool{Threads: 1})
	return float64(len(voxel.Inside(found[0]))) / float64(len(sample.Index)), err
}

// read matches a voxel's curve with the readings. The echo is nil if the data are concentrations.
func (r *readings) read(g *models.Model, c Config, e *echo) vessels {
	conc := c.counted(g.Volumes)
	if e != nil {
		conc = c.counted(e.limited(e.givenT10))
	}
	n, zero := float64(len(conc)), g.Const(0)
	along := expr.NewKnown(mat.NewDense(len(r.curves), len(conc), slices.Concat(r.curves...))).Times(conc)
	// Each figure is the sum of squares that a reading explains.
	prompt, lagged, choice := zero, zero, zero
	for k, blood := range r.blood {
		best := zero
		for _, leak := range r.slow {
			cosine := r.cosine(blood, leak)
			beside := along[blood].Sub(along[leak].Times(cosine)).AtLeast(0)
			best = best.Max(beside.Square().Times(1 / (1 - cosine*cosine)).Add(along[leak].Square()))
		}
		if k == 0 {
			prompt = best
		}
		choice, lagged = expr.If(lagged.Less(best), g.Const(float64(k)), choice), lagged.Max(best)
	}
	fast, likely := zero, g.Const(math.Inf(-1))
	for _, f := range r.fast {
		explained, weight := explainedByPair(along[f.blood], along[f.leak], r.cosine(f.blood, f.leak))
		if !f.late {
			fast = fast.Max(explained)
		}
		if f.kep < vascularKep {
			likely = expr.If(weight.Above(leastVe*r.scales[f.leak]), likely.Max(explained), likely)
		}
	}
	total := g.Dot(conc, conc)
	if e != nil {
		total = total.Sub(g.Sum(conc).Square().Times(1 / n))
	}
	const fitted = 5 // the lag, vp, Ktrans, kep and the baseline
	nat := total.Sub(lagged.Max(fast)).Times(2 / max(n-fitted, 1))
	clear := nat.Times(clearNats)
	// Where a slow leak is far better than a fast one, the fit needs no limit.
	contested := prompt.Less(fast.Add(clear.Times(2)))
	v := vessels{noFastLeak: contested.And(fast.Sub(clear).Less(lagged)).And(likely.Add(clear).Less(lagged))}
	v.close = v.noFastLeak.And(prompt.Add(clear).Less(fast)).And(lagged.Less(fast.Add(clear)))
	choice = choice.Mul(v.noFastLeak.And(prompt.Less(fast.Add(nat))))
	v.lag, v.level = g.Pick(g.Consts(r.lags), []expr.Value{choice})[0], g.Window(r.levels, choice.Times(n), len(conc))
	return v
}

func (r *readings) cosine(a, b int) float64 {
	const parallel = 1 - 1e-9
	return min(floats.Dot(r.curves[a], r.curves[b]), parallel)
}

// explainedByPair fits a curve by two of unit length, neither with a negative weight, from its parts along them.
// It gives the sum of squares that they explain, and the weight of the second.
func explainedByPair(a, b expr.Value, cosine float64) (explained, weight expr.Value) {
	weight = b.Sub(a.Times(cosine)).Times(1 / (1 - cosine*cosine)).Min(b).AtLeast(0)
	first := a.Sub(weight.Times(cosine)).AtLeast(0)
	return b.Times(2).Sub(weight).Mul(weight).Add(first.Square()), weight
}
