package fit_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/optimize"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/fit"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/testing/testkit"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

const decayLength = 20

// decay is a·exp(−r·t) with t from 0 to 1.9, and the lifetime 1/r derived.
func decay(rate func(*models.Model) models.Param) *models.Model {
	m := models.New(decayLength)
	a := m.Add("a", models.SignalUnit, models.Param{Prior: m.Vague(1)})
	r := m.Add("r", "1/s", rate(m))
	m.AddSignal(func(t int) expr.Value { return a.Mul(r.Times(-0.1 * float64(t)).Exp()) })
	m.Derived = []models.Quantity{{Name: "lifetime", Unit: "s", Value: r.Inverse()}}
	return m
}

func logRate(m *models.Model) models.Param {
	return models.Param{Transform: models.Log, Prior: m.Normal(0.05, 0.15)}
}

func decayData(voxels int, rate, noise float64) [][]float32 {
	rng := rand.New(rand.NewPCG(2, 0))
	return testkit.Volumes(voxels, decayLength, func(_, t int) float64 { return 10*math.Exp(-0.1*rate*float64(t)) + noise*rng.NormFloat64() })
}

func plainFit(t *testing.T, model *models.Model, volumes [][]float32, threads, maxIterations int) *vb.Result {
	t.Helper()
	return fitWith(t, model, volumes, threads, fit.Options{MaxIterations: maxIterations, LinearVariance: true})
}

func fitWith(t *testing.T, model *models.Model, volumes [][]float32, threads int, options fit.Options) *vb.Result {
	t.Helper()
	fitter, err := fit.New(model, options)
	expect.NoError(t, err)
	result, err := fitter.Fit(t.Context(), &voxel.Series{Index: voxel.All(len(volumes[0])), Volumes: volumes}, sched.Pool{Threads: threads})
	expect.NoError(t, err)
	return result
}

// The mean is the mode on the fitted scale, and variances are carried to physical units.
func TestTransformsMatchLaplace(t *testing.T) {
	for _, c := range []struct {
		transform        models.Transform
		physical         func(float64) float64
		mean, sd, actual float64 // the prior on the fitted scale, and the true rate
	}{
		{models.Log, math.Exp, math.Log(0.05), 3, 2.5},
		{models.Logit, func(u float64) float64 { return 1 / (1 + math.Exp(-u)) }, math.Log(0.05 / 0.95), 0.15 / 0.05 / 0.95, 0.7},
	} {
		data := decayData(4, c.actual, 0.3)
		got := plainFit(t, decay(func(m *models.Model) models.Param {
			return models.Param{Transform: c.transform, Prior: m.Normal(0.05, 0.15)}
		}), data, 1, 100)
		for v := range data[0] {
			phi := float64(got.Noise[0].Mean[v])
			signal := func(a, u float64, t int) float64 { return a * math.Exp(-0.1*c.physical(u)*float64(t)) }
			best, err := optimize.Minimize(optimize.Problem{Func: func(x []float64) float64 {
				cost := (x[1] - c.mean) * (x[1] - c.mean) / (c.sd * c.sd)
				for t, y := range column(data, v) {
					cost += phi * math.Pow(y-signal(x[0], x[1], t), 2)
				}
				return cost
			}}, []float64{10, 0.5}, nil, &optimize.NelderMead{})
			if err != nil {
				t.Fatal(err)
			}
			const h = 1e-6
			a, u := best.X[0], best.X[1]
			aa, au, uu := 0.0, 0.0, 1/(c.sd*c.sd)
			for t := range decayLength {
				da, du := signal(1, u, t), (signal(a, u+h, t)-signal(a, u-h, t))/(2*h)
				aa, au, uu = aa+phi*da*da, au+phi*da*du, uu+phi*du*du
			}
			rate, variance := c.physical(u), math.Pow((c.physical(u+h)-c.physical(u-h))/(2*h), 2)/(uu-au*au/aa)
			testkit.Near(t, "rate", got.Params[1].Mean[v], rate, 0.01*math.Sqrt(variance))
			testkit.Near(t, "variance of the rate", got.Params[1].Variance[v], variance, 0.005*variance)
			testkit.Near(t, "variance of the lifetime", got.Derived[0].Variance[v], variance/math.Pow(rate, 4), 0.005*variance/math.Pow(rate, 4))
		}
	}
}

func TestOtherParametersAdaptToABound(t *testing.T) {
	data := decayData(3, 2.5, 0.1)
	got := plainFit(t, decay(func(m *models.Model) models.Param {
		return models.Param{Prior: m.Normal(0.2, 10), Lower: m.Const(0), Upper: m.Const(1)}
	}), data, 1, 100)
	for v := range data[0] {
		product, norm := 0.0, 0.0
		for t, y := range column(data, v) {
			shape := math.Exp(-0.1 * float64(t))
			product, norm = product+shape*y, norm+shape*shape
		}
		if got.Status[v] != vb.OnBound || got.Params[1].Mean[v] != 1 {
			t.Errorf("status %v at rate %v, want the bound of 1", got.Status[v], got.Params[1].Mean[v])
		}
		testkit.Near(t, "amplitude", got.Params[0].Mean[v], product/norm, 1e-3)
	}
}

// |x − c| has its least-squares optimum on a kink when the data dip lower than it can.
func TestAKinkDoesNotStallOtherParameters(t *testing.T) {
	m := models.New(decayLength + 1)
	rate, kink := m.Add("r", "", logRate(m)), m.Add("k", "", models.Param{Prior: m.Normal(0, 10)})
	m.AddSignal(func(t int) expr.Value {
		if t == decayLength {
			return kink.Plus(-0.7).Abs()
		}
		return rate.Times(-0.1 * float64(t)).Exp().Times(10)
	})
	got := plainFit(t, m, append(decayData(1, 2.5, 0), []float32{-0.1}), 1, 100)
	if got.Status[0] != vb.Converged {
		t.Errorf("status %v", got.Status[0])
	}
	testkit.Near(t, "the kinked parameter", got.Params[1].Mean[0], 0.7, 1e-4)
	testkit.Near(t, "the smooth parameter", got.Params[0].Mean[0], 2.5, 1e-3)
}

func TestIterationLimit(t *testing.T) {
	got := plainFit(t, decay(logRate), decayData(1, 2.5, 0.1), 1, 2)
	if got.Status[0] != vb.IterationLimit || got.Iterations[0] != 2 || got.Params[0].Variance[0] <= 0 {
		t.Errorf("status %v after %v iterations, variance %v", got.Status[0], got.Iterations[0], got.Params[0].Variance[0])
	}
}

func values(r *vb.Result, v int) []float32 {
	all := []float32{r.FreeEnergy[v], r.Iterations[v], r.Noise[0].Mean[v]}
	for _, e := range slices.Concat(r.Params, r.Derived) {
		all = append(all, e.Mean[v], e.Variance[v])
	}
	return all
}

func TestAVoxelDependsOnNothingElse(t *testing.T) {
	const voxels = 3001
	clean := decayData(voxels, 2.5, 4)
	want := plainFit(t, decay(logRate), clean, 1, 100)

	// Reverse the voxels, and spoil every seventh.
	spoilt := []struct {
		value  func(t int) float64
		status vb.Status
	}{
		{func(t int) float64 { return math.Log(float64(t - 1)) }, vb.Unusable},
		{func(t int) float64 { return 1 / float64(t) }, vb.Unusable},
		{func(int) float64 { return 0 }, vb.Unusable},
		{func(t int) float64 { return 1e37 * float64(t%3) }, vb.Failed},
	}
	mixed := testkit.Volumes(voxels, decayLength, func(v, t int) float64 {
		if v%7 == 0 {
			return spoilt[v%len(spoilt)].value(t)
		}
		return float64(clean[t][voxels-1-v])
	})
	got := plainFit(t, decay(logRate), mixed, 5, 100)
	for v := range voxels {
		status, expected := want.Status[voxels-1-v], values(want, voxels-1-v)
		if v%7 == 0 {
			status, expected = spoilt[v%len(spoilt)].status, make([]float32, len(expected))
		}
		if got.Status[v] != status || !slices.Equal(values(got, v), expected) {
			t.Fatalf("voxel %d: %v %v, want %v %v", v, got.Status[v], values(got, v), status, expected)
		}
	}
}
