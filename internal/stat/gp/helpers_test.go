package gp

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
)

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 9)) }

func each(n int, f func(i int) float64) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = f(i)
	}
	return values
}

// study has a normal covariate with an effect of 0.7, a binary one without any, a nonlinear effect
// of age, and sites.
func study(family Family, n, sites int, rng *rand.Rand) Design {
	d := Design{Family: family, Rows: n, Smooth: &Smooth{At: []float64{25, 50, 70}, Lengths: Geometric(6, 48, 4)}}
	d.Fixed = [][]float64{each(n, func(int) float64 { return 3 + rng.NormFloat64() }), each(n, func(i int) float64 { return float64(i / sites % 2) })}
	d.Smooth.X = each(n, func(int) float64 { return 20 + 60*rng.Float64() })
	for i := range n {
		d.Groups = append(d.Groups, i%sites)
	}
	return d
}

const effect = 0.7

// respond draws a series of a study.
func respond(d Design, intercept float64, rng *rand.Rand) []float64 {
	sites := each(d.Rows, func(int) float64 { return 0.5 * rng.NormFloat64() })
	return each(d.Rows, func(i int) float64 {
		y := intercept + effect*(d.Fixed[0][i]-3)
		if d.Smooth != nil {
			y += math.Sin(d.Smooth.X[i] / 10)
		}
		if d.Groups != nil {
			y += sites[d.Groups[i]]
		}
		return observe(d.Family, y, rng)
	})
}

func observe(family Family, y float64, rng *rand.Rand) float64 {
	if family == Logit {
		y += math.Log(1/rng.Float64() - 1)
	} else {
		y += rng.NormFloat64()
	}
	if family == Gaussian {
		return y
	}
	return (math.Copysign(1, y) + 1) / 2
}

func standardised(x []float64) []float64 {
	mean, sd := stat.PopMeanStdDev(x, nil)
	return each(len(x), func(i int) float64 { return (x[i] - mean) / sd })
}

// whitened gives the centred columns times the inverse root of their covariance, and that root.
// Independent priors on these are the g-prior.
func whitened(fixed [][]float64) (columns [][]float64, root *mat.Dense) {
	n, x := len(fixed[0]), mat.NewDense(len(fixed), len(fixed[0]), nil)
	for j, values := range fixed {
		mean := stat.Mean(values, nil)
		x.SetRow(j, each(n, func(i int) float64 { return values[i] - mean }))
	}
	values, axes := principalAxes(x)
	root = &mat.Dense{}
	root.Apply(func(_, k int, a float64) float64 { return a / math.Sqrt(values[k]/float64(n)) }, axes)
	var white mat.Dense
	white.Mul(root.T(), x)
	for j := range fixed {
		columns = append(columns, white.RawRowView(j))
	}
	return columns, root
}

// kernel is the exact covariance of the centred process, between the points a and b.
func kernel(x []float64, length float64, a, b []float64) *mat.Dense {
	k := func(p, q float64) float64 { return math.Exp(-square((p-q)/length) / 2) }
	mean := func(p float64) float64 {
		return stat.Mean(each(len(x), func(i int) float64 { return k(p, x[i]) }), nil)
	}
	grand := stat.Mean(each(len(x), func(i int) float64 { return mean(x[i]) }), nil)
	out := mat.NewDense(len(a), len(b), nil)
	out.Apply(func(i, j int, _ float64) float64 { return k(a[i], b[j]) - mean(a[i]) - mean(b[j]) + grand }, out)
	return out
}

func halfCauchyOfLog(sd float64) float64 { return math.Log(2 * sd / (math.Pi * (1 + sd*sd))) }

// weights turns log weights into ones that sum to 1, and gives the log of their sum.
func weights(logs []float64) ([]float64, float64) {
	total := floats.LogSumExp(logs)
	return each(len(logs), func(i int) float64 { return math.Exp(logs[i] - total) }), total
}
