package fit_test

import (
	"cmp"
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distmv"

	"github.com/vbimage/vbimage/internal/vb"
)

// regression is a linear model in dense matrices, as an oracle for the engine.
type regression struct {
	design     *mat.Dense
	mean, sd   []float64
	covariance *mat.SymDense // of the noise, up to its precision
	noise      vb.Gamma
	rounds     int // of the plain updates; 300 if it is 0
}

func identity(n int) *mat.SymDense {
	m := mat.NewSymDense(n, nil)
	for i := range n {
		m.SetSym(i, i, 1)
	}
	return m
}

func lgamma(x float64) float64 {
	y, _ := math.Lgamma(x)
	return y
}

type textbookFit struct {
	mean                  *mat.VecDense
	covariance            mat.Dense
	precision, freeEnergy float64
}

// fit runs the plain fixed-point updates, and adds up the free energy term by term.
func (r regression) fit(t *testing.T, data []float64) (f textbookFit) {
	n, p := r.design.Dims()
	y, m0 := mat.NewVecDense(n, data), mat.NewVecDense(p, r.mean)
	prior := mat.NewDense(p, p, nil)
	for i, sd := range r.sd {
		prior.Set(i, i, 1/(sd*sd))
	}
	var weight, hessian, precision, product mat.Dense
	if err := weight.Inverse(r.covariance); err != nil {
		t.Fatal(err)
	}
	hessian.Product(r.design.T(), &weight, r.design)
	c, s, misfit := r.noise.Shape+float64(n)/2, 0.0, 0.0
	f.precision, f.mean = 1, mat.NewVecDense(p, nil)
	for range cmp.Or(r.rounds, 300) {
		precision.Scale(f.precision, &hessian)
		precision.Add(&precision, prior)
		if err := f.covariance.Inverse(&precision); err != nil {
			t.Fatal(err)
		}
		var weighted, pull, residual mat.VecDense
		var projected mat.VecDense
		weighted.MulVec(&weight, y)
		projected.MulVec(r.design.T(), &weighted)
		pull.MulVec(prior, m0)
		pull.AddScaledVec(&pull, f.precision, &projected)
		f.mean.MulVec(&f.covariance, &pull)
		residual.MulVec(r.design, f.mean)
		residual.SubVec(y, &residual)
		product.Mul(&f.covariance, &hessian)
		misfit = mat.Inner(&residual, &weight, &residual) + mat.Trace(&product)
		s = 1 / (1/r.noise.Scale + misfit/2)
		f.precision = s * c
	}
	var shift mat.VecDense
	shift.SubVec(f.mean, m0)
	product.Mul(&f.covariance, prior)
	logDet := func(m mat.Matrix) float64 {
		d, _ := mat.LogDet(m)
		return d
	}
	f.freeEnergy = -f.precision*misfit/2 - f.precision/r.noise.Scale - (mat.Inner(&shift, prior, &shift)+mat.Trace(&product))/2 +
		c + float64(p)/2 + (logDet(prior)-logDet(&precision)-logDet(r.covariance))/2 +
		lgamma(c) + c*math.Log(s) - lgamma(r.noise.Shape) - r.noise.Shape*math.Log(r.noise.Scale) - float64(n)/2*math.Log(2*math.Pi)
	return f
}

// logEvidence integrates the weights in closed form, and the noise precision by quadrature.
func (r regression) logEvidence(t *testing.T, data []float64, around float64) float64 {
	n, p := r.design.Dims()
	var expected mat.VecDense
	var spread mat.Dense
	expected.MulVec(r.design, mat.NewVecDense(p, r.mean))
	spread.Mul(r.design, mat.NewDiagDense(p, r.sd))
	const step = 0.05
	var terms []float64
	for u := math.Log(around) - 3; u < math.Log(around)+3; u += step {
		covariance := mat.NewSymDense(n, nil)
		covariance.ScaleSym(math.Exp(-u), r.covariance)
		covariance.SymRankK(covariance, 1, &spread)
		normal, ok := distmv.NewNormal(expected.RawVector().Data, covariance, nil)
		if !ok {
			t.Fatal("the marginal covariance is not positive definite")
		}
		shape, scale := r.noise.Shape, r.noise.Scale
		terms = append(terms, normal.LogProb(data)+shape*u-math.Exp(u)/scale-lgamma(shape)-shape*math.Log(scale))
	}
	return floats.LogSumExp(terms) + math.Log(step)
}
