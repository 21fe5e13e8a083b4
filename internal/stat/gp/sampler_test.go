package gp

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distmv"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/vbimage/vbimage/internal/testing/expect"
)

// joint is the whole model at one length scale, with the exact kernel. A point is the standard
// normal weight of each column, and then the logs of the scales.
type joint struct {
	family  Family
	y       []float64
	columns [][]float64 // intercept, effects, sites, and the kernel's root
	effects mat.Dense   // takes the weights of the fixed columns to their effects
	sites   int
	scales  int
}

func newJoint(d Design, y []float64) joint {
	j := joint{family: d.Family, y: y, sites: slices.Max(d.Groups) + 1, scales: 2}
	sd := map[Family][2]float64{Gaussian: {10, 10}, Logit: {10, 2.5}, Probit: {6, 1.5}}[d.Family]
	if d.Family == Gaussian {
		j.y, j.scales = standardised(y), 3
	}
	j.columns = append(j.columns, each(d.Rows, func(int) float64 { return sd[0] }))
	fixed, root := whitened(d.Fixed)
	for _, x := range fixed {
		j.columns = append(j.columns, floats.ScaleTo(x, sd[1], x))
	}
	j.effects.Scale(sd[1], root)
	for site := range j.sites {
		j.columns = append(j.columns, each(d.Rows, func(i int) float64 { return 1 - min(1, math.Abs(float64(d.Groups[i]-site))) }))
	}
	values, axes := eigen(mat.NewSymDense(d.Rows, kernel(d.Smooth.X, d.Smooth.Lengths[0], d.Smooth.X, d.Smooth.X).RawMatrix().Data))
	for k := d.Rows - 1; values[k] > 1e-4; k-- {
		j.columns = append(j.columns, each(d.Rows, func(i int) float64 { return axes.At(i, k) * math.Sqrt(values[k]) }))
	}
	return j
}

// sum adds up the terms of the columns from lo on.
func (j joint) sum(point []float64, lo int) []float64 {
	x, logs := make([]float64, len(j.y)), point[len(j.columns):]
	for k := lo; k < len(j.columns); k++ {
		scale := 1.0
		if k >= 3 {
			scale = math.Exp(logs[min((k-3)/j.sites, 1)])
		}
		floats.AddScaled(x, scale*point[k], j.columns[k])
	}
	return x
}

func (j joint) logDensity(point []float64) (sum float64) {
	weights, logs := point[:len(j.columns)], point[len(j.columns):]
	for _, z := range weights {
		sum += distuv.UnitNormal.LogProb(z)
	}
	for _, log := range logs {
		sum += halfCauchyOfLog(math.Exp(log))
	}
	noise := distuv.Normal{Sigma: math.Exp(logs[len(logs)-1])}
	for i, x := range j.sum(point, 0) {
		if j.family == Gaussian {
			sum += noise.LogProb(j.y[i] - x)
		} else {
			sum += logChance(j.family, j.y[i], x)
		}
	}
	return sum
}

// sample is Metropolis's walk, one coordinate at a time. It tunes its steps first.
func (j joint) sample(draws int, rng *rand.Rand) *mat.Dense {
	const tuning = 500
	size := len(j.columns) + j.scales
	point, steps, chain := make([]float64, size), each(size, func(int) float64 { return 0.1 }), mat.NewDense(draws, size, nil)
	here := j.logDensity(point)
	for draw := -tuning; draw < draws; draw++ {
		for k, old := range point {
			point[k] += steps[k] * rng.NormFloat64()
			there, change := j.logDensity(point), 1.1
			if there-here > -rng.ExpFloat64() {
				here = there
			} else {
				point[k], change = old, 0.93
			}
			if draw < 0 {
				steps[k] *= change
			}
		}
		chain.SetRow(max(draw, 0), point)
	}
	return chain
}

// evidence is by importance sampling, from a heavy-tailed match to the chain.
func (j joint) evidence(chain *mat.Dense, rng *rand.Rand) float64 {
	const draws = 20000
	var covariance mat.SymDense
	stat.CovarianceMatrix(&covariance, chain, nil)
	mean := each(covariance.SymmetricDim(), func(k int) float64 { return stat.Mean(mat.Col(nil, k, chain), nil) })
	proposal, _ := distmv.NewStudentsT(mean, &covariance, 6, rng)
	return floats.LogSumExp(each(draws, func(int) float64 {
		point := proposal.Rand(nil)
		return max(j.logDensity(point), -1e300) - proposal.LogProb(point)
	})) - math.Log(draws)
}

func TestPosteriorAndBoundAgreeWithASampler(t *testing.T) {
	if testing.Short() {
		t.Skip("a long chain")
	}
	eachFamily(t, func(t *testing.T, family Family) {
		const draws = 5000
		rng := seeded(8)
		d := study(family, 80, 5, rng)
		d.Smooth.Lengths, d.Smooth.At = []float64{20}, d.Smooth.X[:5]
		y := respond(d, 0, rng)
		e, j := New(d).NewWorker().Fit(y), newJoint(d, y)
		chain, unit := j.sample(draws, rng), 1.0
		if family == Gaussian {
			unit = stat.PopStdDev(y, nil)
		}
		compare := func(output int, value func(point []float64) float64) {
			mean, sd := stat.MeanStdDev(each(draws, func(i int) float64 { return unit * value(chain.RawRowView(i)) }), nil)
			t.Logf("output %d: %.3f ± %.3f, sampled %.3f ± %.3f", output, e.Mean[output], math.Sqrt(e.Variance[output]), mean, sd)
			expect.Near(t, "a mean", e.Mean[output], mean, 0.25*sd)
			expect.Near(t, "an SD", math.Sqrt(e.Variance[output]), sd, 0.2*sd)
		}
		for k := range d.Fixed {
			compare(1+k, func(point []float64) float64 { return floats.Dot(j.effects.RawRowView(k), point[1:3]) })
		}
		for i := range d.Smooth.At {
			compare(3+i, func(point []float64) float64 { return j.sum(point, 3+j.sites)[i] })
		}
		evidence := j.evidence(chain, rng) - float64(d.Rows)*math.Log(unit)
		t.Logf("bound %.2f, evidence %.2f", e.Evidence, evidence)
		expect.Near(t, "the gap under the evidence", evidence-e.Evidence, 1.5, 1.5)
	})
}
