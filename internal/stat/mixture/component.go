package mixture

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/mathext"
)

// The prior, for standardised values. A class is expected to be a tenth as wide as the data, with
// the weight of one point for each dimension, and to lie anywhere among them.
const (
	priorWeight   = 1e-3 // Dirichlet; so small that an empty component attracts no point
	priorMeanSize = 1e-2 // the precision of a class's mean, relative to that of its points
	priorVariance = 1e-2
)

// moments are the sums over the points of a component, weighted by their responsibilities: of 1,
// then of x, then of the lower triangle of xxᵀ.
type moments []float64

func newMoments(dims int) moments { return make(moments, 1+dims+dims*(dims+1)/2) }

func (m moments) count() float64 { return m[0] }

// of sets the moments to those of one point.
func (m moments) of(x []float64) {
	m[0] = 1
	at := 1 + copy(m[1:], x)
	for i, xi := range x {
		for _, xj := range x[:i+1] {
			m[at] = xi * xj
			at++
		}
	}
}

func (m moments) plus(other moments) moments { return floats.AddTo(make([]float64, len(m)), m, other) }

// component is the Normal-Wishart posterior that follows from some moments.
type component struct {
	moments
	mean    []float64
	scatter *mat.SymDense // the inverse of the Wishart's scale
	// whiten is a lower triangle, row by row. The expected log density of x, with that of the
	// component's weight, is offset − |whiten·(x − mean)|², but for a term that all share.
	whiten []float64
	offset float64
	// evidence is the component's part of the bound.
	evidence float64
}

func (c *component) meanSize() float64 { return priorMeanSize + c.count() }
func (c *component) freedom() float64  { return float64(len(c.mean)) + c.count() }

// newComponent takes each point to be spread evenly over its rounding step, whose variance is given.
// The bound is then on the probability of the rounded values, and a class gains nothing by
// shrinking onto one of them.
func newComponent(m moments, rounding []float64) (*component, error) {
	dims := len(rounding)
	c := &component{moments: m, mean: make([]float64, dims), scatter: mat.NewSymDense(dims, nil)}
	n, d := m.count(), float64(dims)
	floats.ScaleTo(c.mean, 1/c.meanSize(), m[1:1+dims])
	at := 1 + dims
	for i := range dims {
		for j := range i + 1 {
			c.scatter.SetSym(i, j, m[at]-c.meanSize()*c.mean[i]*c.mean[j])
			at++
		}
		c.scatter.SetSym(i, i, c.scatter.At(i, i)+d*priorVariance+n*rounding[i])
	}
	var factor mat.Cholesky
	var lower, inverse mat.TriDense
	if !factor.Factorize(c.scatter) {
		return nil, errors.New("the covariance of a class is singular")
	}
	factor.LTo(&lower)
	if err := inverse.InverseTri(&lower); err != nil {
		return nil, err
	}
	logDet := factor.LogDet()
	c.offset = mathext.Digamma(priorWeight+n) - logDet/2 - d/c.meanSize()/2
	c.evidence = logGamma(priorWeight+n) - logGamma(priorWeight) - n*d/2*math.Log(math.Pi) +
		d/2*math.Log(priorMeanSize/c.meanSize()) + d*d/2*math.Log(d*priorVariance) - c.freedom()/2*logDet
	for i := range dims {
		c.offset += mathext.Digamma((c.freedom()-float64(i))/2) / 2
		c.evidence += logGamma((c.freedom()-float64(i))/2) - logGamma((d-float64(i))/2)
		for j := range i + 1 {
			w := math.Sqrt(c.freedom()/2) * inverse.At(i, j)
			c.whiten, c.offset = append(c.whiten, w), c.offset-w*w*rounding[j]
		}
	}
	return c, nil
}

// score is the logarithm of the component's responsibility for x, before it is normalised.
func (c *component) score(x []float64) float64 {
	score, rows := c.offset, c.whiten
	for i := range x {
		z := 0.0
		for j, w := range rows[:i+1] {
			z += w * (x[j] - c.mean[j])
		}
		score, rows = score-z*z, rows[i+1:]
	}
	return score
}

// respond fills r with the responsibilities of the components for x, and returns their entropy.
func respond(r []float64, components []*component, x []float64) (entropy float64) {
	const negligible = -37 // exp of this is lost in a sum with 1
	top := math.Inf(-1)
	for k, c := range components {
		r[k] = c.score(x)
		if r[k] > top {
			top = r[k]
		}
	}
	sum := 0.0
	for k := range r {
		switch score := r[k] - top; {
		case score < negligible:
			r[k] = 0
		case score == 0:
			r[k] = 1
		default:
			r[k] = math.Exp(score)
			entropy -= r[k] * score
		}
		sum += r[k]
	}
	floats.Scale(1/sum, r)
	return entropy/sum + math.Log(sum)
}

func logGamma(x float64) float64 {
	y, _ := math.Lgamma(x)
	return y
}
