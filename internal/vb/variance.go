package vb

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
)

// spread is the posterior near the mode, with the doubts that the plain variance leaves out: about
// the level of the noise, and about what ARD has switched off. It is Student's t.
type spread struct {
	unknowns []unknown    // with ARD priors that allow for the unknown
	weights  []expr.Value // of the noise's terms, as expected
	freedom  expr.Value
	moments  expr.Symmetric // about the mode, on the fitted scale
}

// hidden is the least width of an ARD prior in the full variance, in SDs of the data alone. What is
// switched off is seldom 2 SDs large, and this leaves such a value nearly unshrunk.
const hidden = 6

// plainIsExact reports whether the model is linear and the user has stated the noise.
func (e *Engine) plainIsExact() bool {
	return e.options.Noise.Prior != nil && !slices.ContainsFunc(e.unknowns, func(u unknown) bool { return !u.amplitude || u.ARD })
}

// noiseIsUnknowable reports whether no measurement is left to tell the noise by.
func (e *Engine) noiseIsUnknowable() bool { return e.options.Noise.Prior == nil && e.spare() <= 0 }

// spare is the number of measurements beyond the unknowns.
func (p *problem) spare() int { return len(p.Counted()) - len(p.unknowns) }

func (e *Engine) newSpread(plain expr.Symmetric) spread {
	s := e.state
	sp := spread{unknowns: slices.Clone(e.unknowns), weights: s.weights}
	sp.freedom = e.noise.freedom(s.sums.misfits(), s.sums.traces(plain)).AtLeast(1)
	if e.pooled != nil {
		sp.weights, sp.freedom = e.pooled.join(s.weights[0], sp.freedom)
	}
	released := expr.Each(len(e.unknowns), func(i int) expr.Value {
		u := e.unknowns[i]
		if u.ARD {
			data := plain[i][i].Inverse().Sub(u.precision)
			sp.unknowns[i].precision = data.Times(1.0 / (hidden * hidden)).Max(u.loosest).Min(u.precision)
			return u.precision.Sub(sp.unknowns[i].precision).Mul(s.point[i])
		}
		return e.Const(0)
	})
	covariance := e.expand(sp.unknowns, s.point, s.sums, times(sp.weights, studentShare(sp.freedom))).precision.Factor(nil).Inverse()
	shift := covariance.Apply(released) // to where the looser prior would let the mode go
	sp.moments = expr.NewSymmetric(len(shift), func(i, j int) expr.Value { return covariance[i][j].Add(shift[i].Mul(shift[j])) })
	return sp
}

// studentShare is the precision of Student's t over that of the Gaussian with its scale. With few
// degrees of freedom t has no variance, so below three this is a line on which 1.96 SD cover 95%.
func studentShare(freedom expr.Value) expr.Value {
	const origin, run = 0.85, 6.45
	return expr.If(freedom.Below(3), freedom.Plus(-origin).Times(1/run), freedom.Inverse().Times(2).From(1))
}

func times(values []expr.Value, by expr.Value) []expr.Value {
	return expr.Each(len(values), func(i int) expr.Value { return values[i].Mul(by) })
}

// matchCovariance scales a voxel's kept covariance to the variances, and leaves its correlations.
func (r *Result) matchCovariance(v int) {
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
