package gp

import (
	"fmt"
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/integrate/quad"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/vb"
)

var familyNames = map[Family]string{Gaussian: "gaussian", Logit: "logit", Probit: "probit"}

func eachFamily(t *testing.T, test func(t *testing.T, family Family)) {
	for family, name := range familyNames {
		t.Run(name, func(t *testing.T) { test(t, family) })
	}
}

// logChance is that of a value, given its linear predictor, written without the package's links.
func logChance(family Family, y, x float64) float64 {
	x *= 2*y - 1
	if family == Logit {
		return -math.Log(1 + math.Exp(-x))
	}
	return math.Log(distuv.UnitNormal.CDF(x))
}

func TestExpectationIsTheIntegral(t *testing.T) {
	rng := seeded(1)
	for _, family := range []Family{Logit, Probit} {
		for range 100 {
			m, sd := 4*rng.NormFloat64(), 2.5*square(rng.Float64())
			integral := func(m float64) float64 {
				return quad.Fixed(func(z float64) float64 { return logChance(family, 1, m+sd*z) * distuv.UnitNormal.Prob(z) }, -9, 9, 200, nil, 0)
			}
			const h = 1e-3
			g, slope, curvature := expectations[family].at(m, sd*sd)
			expect.Near(t, "the mean", g, integral(m), 1e-6)
			expect.Near(t, "its slope", slope, (integral(m+h)-integral(m-h))/(2*h), 1e-6)
			expect.Near(t, "its curvature", curvature, (integral(m+h)-2*integral(m)+integral(m-h))/(h*h), 1e-5)
		}
	}
	g, slope, _ := expectations[Logit].at(-100, 0.5)
	expect.Near(t, "the mean beyond the table", g, -100, 1e-6)
	expect.Near(t, "its slope", slope, 1, 1e-6)
	expect.Near(t, "the normal tail", logBelow(-35), logChance(Probit, 1, -35), 1e-9)
}

func TestNoSweepLowersTheBound(t *testing.T) {
	eachFamily(t, func(t *testing.T, family Family) {
		rng := seeded(2)
		for trial := range 40 {
			d := study(family, 20+rng.IntN(100), 2+rng.IntN(8), rng)
			d.Smooth.Lengths = []float64{5 + 30*rng.Float64()}
			var bounds []float64
			w := New(d).NewWorker()
			w.watchBounds = func(bound float64) { bounds = append(bounds, bound) }
			e := w.Fit(respond(d, -2*rng.Float64(), rng))
			if e.Status == vb.Unusable {
				continue
			}
			if e.Status == vb.IterationLimit || e.Status == vb.Failed || len(bounds) < 3 {
				t.Errorf("trial %d: status %v after %d sweeps", trial, e.Status, len(bounds))
			}
			for i := 1; i < len(bounds); i++ {
				if !(bounds[i] >= bounds[i-1]) {
					t.Errorf("trial %d: the bound falls: %v", trial, bounds)
				}
			}
		}
	})
}

// Two coefficients can be integrated on a grid, and then the bound is nearly tight.
func TestBinaryBoundLiesJustUnderTheIntegral(t *testing.T) {
	for family, sd := range map[Family][2]float64{Logit: {10, 2.5}, Probit: {6, 1.5}} {
		rng := seeded(3)
		d := study(family, 60, 1, rng)
		d.Fixed, d.Smooth, d.Groups = [][]float64{standardised(d.Fixed[0])}, nil, nil
		y := each(d.Rows, func(i int) float64 { return observe(family, effect*d.Fixed[0][i]-1, rng) })
		const step = 0.07
		var logs, effects []float64
		for a := -4.0; a < 1; a += step {
			for b := -2.0; b < 4; b += step {
				prior := distuv.Normal{Sigma: sd[0]}.LogProb(a) + distuv.Normal{Sigma: sd[1]}.LogProb(b)
				logs = append(logs, prior+floats.Sum(each(d.Rows, func(i int) float64 { return logChance(family, y[i], a+b*d.Fixed[0][i]) })))
				effects = append(effects, b)
			}
		}
		share, total := weights(logs)
		mean, variance := stat.PopMeanVariance(effects, share)
		e := New(d).NewWorker().Fit(y)
		expect.Near(t, "the gap under the evidence", total+2*math.Log(step)-e.Evidence, 0.025, 0.025)
		expect.Near(t, "the effect", e.Mean[1], mean, 0.01)
		expect.Near(t, "its SD, as a share", math.Sqrt(e.Variance[1]/variance), 0.975, 0.025) // a variational one errs low
		expect.Near(t, "its chance of being positive", e.Positive[1], floats.Dot(share, each(len(share), func(i int) float64 { return below(1e9 * effects[i]) })), 0.01)
	}
}

func TestEffectIsRecoveredWithItsCoverage(t *testing.T) {
	const series = 400
	if testing.Short() {
		t.Skip("a simulation of many voxels")
	}
	eachFamily(t, func(t *testing.T, family Family) {
		rng := seeded(4)
		d := study(family, 300, 6, rng)
		w := New(d).NewWorker()
		var sum, covered, curve float64
		level := stat.Mean(each(d.Rows, func(i int) float64 { return math.Sin(d.Smooth.X[i] / 10) }), nil)
		for range series {
			e := w.Fit(respond(d, 0, rng))
			sum += e.Mean[1]
			if e.Status != vb.Converged {
				t.Fatalf("the status is %v", e.Status)
			}
			if square(e.Mean[1]-effect) < 1.96*1.96*e.Variance[1] {
				covered++
			}
			curve += e.Mean[4]
		}
		t.Logf("mean %.3f, coverage %.3f", sum/series, covered/series)
		expect.Near(t, "the mean effect", sum/series, effect, 0.1)
		expect.Near(t, "the coverage", covered/series, 0.95, 0.035)
		expect.Near(t, "the curve at 50", curve/series, math.Sin(5)-level, 0.2)
	})
}

func TestSeparationAndConstantSeriesHaveAStatus(t *testing.T) {
	for _, family := range []Family{Logit, Probit} {
		rng := seeded(5)
		d := study(family, 80, 4, rng)
		x, flag := d.Fixed[0], d.Fixed[1]
		step := func(x float64) float64 { return below(1e9 * x) }
		w := New(d).NewWorker()
		for name, c := range map[string]struct {
			value func(i int) float64
			want  vb.Status
		}{
			"zeros":               {func(int) float64 { return 0 }, vb.Unusable},
			"ones":                {func(int) float64 { return 1 }, vb.Unusable},
			"fractions":           {func(int) float64 { return rng.Float64() }, vb.Unusable},
			"split by a column":   {func(i int) float64 { return step(x[i] - 3) }, vb.OnBound},
			"split by a sum":      {func(i int) float64 { return step(x[i] + flag[i] - 3.5) }, vb.OnBound},
			"none in one group":   {func(i int) float64 { return flag[i] * float64(i%2) }, vb.OnBound},
			"all but split":       {func(i int) float64 { return math.Abs(step(x[i]-3) - step(0.5-float64(i%41))) }, vb.Converged},
			"none in one site":    {func(i int) float64 { return float64(min(d.Groups[i], 1) * (i / 8 % 2)) }, vb.Converged},
			"one that is missing": {func(i int) float64 { return float64(i%2) * float64(i) / float64(i) }, vb.Unusable},
		} {
			e := w.Fit(each(d.Rows, c.value))
			if e.Status != c.want || e.Status.HasEstimate() && !(math.Abs(e.Mean[1]) < 10 && e.Variance[1] > 0) {
				t.Errorf("%s, %s: status %v, effect %g ± %g", familyNames[family], name, e.Status, e.Mean[1], e.Variance[1])
			}
		}
	}
}

func TestAGapIsAsIfTheRowWereNotThere(t *testing.T) {
	eachFamily(t, func(t *testing.T, family Family) {
		const rows, kept = 200, 160
		rng := seeded(6)
		d := study(family, rows, 4, rng)
		d.Gaps = true
		y := respond(d, 0, rng)
		fewer := Design{Family: family, Rows: kept, Fixed: [][]float64{d.Fixed[0][:kept], d.Fixed[1][:kept]}, Groups: d.Groups[:kept]}
		fewer.Smooth = &Smooth{X: d.Smooth.X[:kept], Lengths: d.Smooth.Lengths}
		want := New(fewer).NewWorker().Fit(y[:kept])
		floats.AddConst(math.NaN(), y[kept:])
		w := New(d).NewWorker()
		got := w.Fit(y)
		// The priors differ a little, since the columns are standardised over all rows.
		expect.Near(t, "the rows", got.Rows, kept, 0)
		expect.Near(t, "the effect", got.Mean[1], want.Mean[1], 0.005)
		expect.Near(t, "its variance", got.Variance[1], want.Variance[1], 0.01*want.Variance[1])
		expect.Near(t, "the bound", got.Evidence, want.Evidence, 0.2)
		floats.AddConst(math.NaN(), y[rows/2-1:])
		if w.Fit(y).Status != vb.Unusable {
			t.Error("under half of the rows were fitted")
		}
	})
}

func TestAFitAllocatesNothing(t *testing.T) {
	rng := seeded(7)
	related := study(Probit, 40, 4, rng)
	related.Related = relate(t, siblings(40, 2))
	for _, d := range []Design{study(Gaussian, 40, 4, rng), study(Logit, 40, 4, rng), related} {
		w, y := New(d).NewWorker(), respond(d, 0, rng)
		expect.Near(t, "the allocations", testing.AllocsPerRun(2, func() { w.Fit(y) }), 0, 0)
	}
}

func BenchmarkStudy(b *testing.B) {
	for family := range Probit + 1 {
		for _, intercept := range []float64{0, -2.5} {
			b.Run(fmt.Sprint(familyNames[family], "/intercept=", intercept), func(b *testing.B) {
				rng := seeded(1)
				d := study(family, 300, 6, rng)
				benchmark(b, d, func() []float64 { return respond(d, intercept, rng) })
			})
		}
	}
}
