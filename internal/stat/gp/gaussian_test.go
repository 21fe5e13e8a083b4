package gp

import (
	"context"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

func TestFeaturesGiveTheKernel(t *testing.T) {
	s := study(Gaussian, 30, 3, seeded(1)).Smooth
	all := slices.Concat(s.X, s.At)
	for _, length := range []float64{1, 7, 200} {
		features, want := s.features(length, 1e-9), kernel(s.X, length, all, all)
		for i := range all {
			for j := range all {
				got := floats.Sum(each(len(features), func(k int) float64 { return features[k][i] * features[k][j] }))
				expect.Near(t, "a covariance", got, want.At(i, j), 1e-7)
			}
		}
	}
}

// denseGaussian is the textbook process on a standardised series, with dense matrices.
type denseGaussian struct {
	Design
	y                     *mat.VecDense
	fixed                 [][]float64
	root, within, towards *mat.Dense
}

func newDenseGaussian(d Design, y []float64, length float64) denseGaussian {
	s := d.Smooth
	fixed, root := whitened(d.Fixed)
	return denseGaussian{
		Design: d, y: mat.NewVecDense(len(y), standardised(y)), fixed: fixed, root: root,
		within: kernel(s.X, length, s.X, s.X), towards: kernel(s.X, length, s.At, s.X),
	}
}

// effect gives the prior covariance of a fixed effect with the series, and its prior variance.
func (g denseGaussian) effect(j int) (cross []float64, variance float64) {
	a, b := g.root.At(j, 0), g.root.At(j, 1)
	return each(g.Rows, func(i int) float64 { return 100 * (a*g.fixed[0][i] + b*g.fixed[1][i]) }), 100 * (a*a + b*b)
}

// given has the log evidence at three variances, and the inverse covariance times the series.
func (g denseGaussian) given(smooth, random, noise float64) (float64, *mat.VecDense, *mat.Cholesky) {
	k := mat.NewSymDense(g.Rows, nil)
	for i := range g.Rows {
		for j := range i + 1 {
			x := 100*(1+g.fixed[0][i]*g.fixed[0][j]+g.fixed[1][i]*g.fixed[1][j]) + smooth*g.within.At(i, j)
			if g.Groups[i] == g.Groups[j] {
				x += random
			}
			k.SetSym(i, j, x)
		}
		k.SetSym(i, i, k.At(i, i)+noise)
	}
	var factors mat.Cholesky
	var solved mat.VecDense
	if !factors.Factorize(k) || factors.SolveVecTo(&solved, g.y) != nil {
		panic("singular covariance")
	}
	return -(mat.Dot(&solved, g.y) + factors.LogDet() + float64(g.Rows)*math.Log(2*math.Pi)) / 2, &solved, &factors
}

func TestGaussianPosteriorIsTheDenseOne(t *testing.T) {
	for _, sites := range []int{3, 20} { // fewer and more than the smooth columns
		rng := seeded(2)
		d := study(Gaussian, 60, sites, rng)
		d.Smooth.Lengths = []float64{15}
		y := respond(d, 40, rng)
		e := New(d).NewWorker().Fit(y)
		g, unit := newDenseGaussian(d, y, 15), stat.PopVariance(y, nil)
		own, best := kernel(d.Smooth.X, 15, d.Smooth.At, d.Smooth.At), [3]float64{e.Smooth / unit, e.Random / unit, e.Noise / unit}
		// at gives an output's mean and variance, and ln|covariance|, with one component grown by exp(step).
		at := func(output, component int, step float64) (mean, variance, logDet float64) {
			v := best
			v[component] *= math.Exp(step)
			_, solved, factors := g.given(v[0], v[1], v[2])
			cross, prior := g.effect(min(output-1, 1))
			if p := output - 3; p >= 0 {
				cross, prior = each(d.Rows, func(i int) float64 { return v[0] * g.towards.At(p, i) }), v[0]*own.At(p, p)
			}
			var x mat.VecDense
			c := mat.NewVecDense(len(cross), cross)
			if err := factors.SolveVecTo(&x, c); err != nil {
				t.Fatal(err)
			}
			return mat.Dot(c, solved) * math.Sqrt(unit), (prior - mat.Dot(c, &x)) * unit, factors.LogDet()
		}
		for output := 1; output < len(e.Mean); output++ {
			const h = 1e-3
			mean, variance, _ := at(output, 0, 0)
			inverse := 0.0 // of Satterthwaite's degrees of freedom
			for component := range best {
				_, above, larger := at(output, component, h)
				_, under, smaller := at(output, component, -h)
				inverse += square(math.Log(above/under)/(2*h)) / max((larger-smaller)/(2*h), 1)
			}
			expect.Near(t, "a mean", e.Mean[output], mean, 1e-6)
			expect.Near(t, "a variance", e.Variance[output], variance/(1-2*inverse), 1e-6)
		}
	}
}

func TestGaussianBoundLiesJustUnderTheEvidence(t *testing.T) {
	rng := seeded(3)
	d := study(Gaussian, 24, 4, rng)
	d.Smooth.Lengths = []float64{10, 30}
	y := respond(d, 5, rng)
	const step, noiseStep = 0.6, 0.15
	var logs, effects []float64
	for _, length := range d.Smooth.Lengths {
		g := newDenseGaussian(d, y, length)
		cross, _ := g.effect(0)
		for a := -7.0; a < 3; a += step {
			for b := -7.0; b < 3; b += step {
				for c := -2.0; c < 0.6; c += noiseStep {
					evidence, solved, _ := g.given(math.Exp(2*a), math.Exp(2*b), math.Exp(2*c))
					logs = append(logs, evidence+halfCauchyOfLog(math.Exp(a))+halfCauchyOfLog(math.Exp(b))+halfCauchyOfLog(math.Exp(c)))
					effects = append(effects, floats.Dot(cross, solved.RawVector().Data))
				}
			}
		}
	}
	share, total := weights(logs)
	sd := stat.PopStdDev(y, nil)
	evidence := total + math.Log(step*step*noiseStep/2) - float64(d.Rows)*math.Log(sd)
	e := New(d).NewWorker().Fit(y)
	t.Logf("bound %.3f, evidence %.3f", e.Evidence, evidence)
	expect.Near(t, "the gap under the evidence", evidence-e.Evidence, 1.5, 1.5)
	// The fit takes each variance at one value, and 24 rows leave them vague.
	expect.Near(t, "the effect", e.Mean[1], floats.Dot(share, effects)*sd, 0.2*math.Sqrt(e.Variance[1]))
}

// With an intercept alone the bound is almost tight, which pins its constants.
func TestGaussianBoundHasAllItsConstants(t *testing.T) {
	const n, step = 200, 0.005
	rng := seeded(4)
	y := each(n, func(int) float64 { return 7 + 30*rng.NormFloat64() })
	_, total := weights(each(400, func(i int) float64 {
		sd := math.Exp(-1 + step*float64(i))
		return halfCauchyOfLog(sd) - (n/(sd*sd)+(n-1)*math.Log(sd*sd)+math.Log(sd*sd+100*n)+n*math.Log(2*math.Pi))/2
	}))
	evidence := total + math.Log(step) - n*math.Log(stat.PopStdDev(y, nil))
	expect.Near(t, "the gap under the evidence", evidence-New(Design{Rows: n}).NewWorker().Fit(y).Evidence, 0.005, 0.005)
}

func timeSeries(n int) Design {
	x := floats.Span(make([]float64, n), 0, 10)
	return Design{Rows: n, Smooth: &Smooth{X: x, At: x, Lengths: Geometric(0.3, 10, 8), WithIntercept: true}}
}

func TestCurveIsRecoveredUnderUnitNoise(t *testing.T) {
	const n, series = 80, 100
	d, rng := timeSeries(n), seeded(5)
	truth := each(n, func(i int) float64 { return 100 + 2*math.Sin(d.Smooth.X[i]) + 0.3*d.Smooth.X[i] })
	w := New(d).NewWorker()
	var squares, covered float64
	for range series {
		e := w.Fit(each(n, func(i int) float64 { return truth[i] + rng.NormFloat64() }))
		for i, want := range truth {
			squares += square(e.Mean[1+i] - want)
			if square(e.Mean[1+i]-want) < 1.96*1.96*e.Variance[1+i] {
				covered++
			}
		}
	}
	rmse := math.Sqrt(squares / (n * series))
	t.Logf("RMSE %.3f, coverage %.3f", rmse, covered/(n*series))
	if !(rmse < 0.45) {
		t.Errorf("the RMSE is %g", rmse)
	}
	expect.Near(t, "the coverage", covered/(n*series), 0.95, 0.03)

	e := w.Fit(truth)
	if worst := floats.Distance(e.Mean[1:], truth, math.Inf(1)); e.Status != vb.Converged || worst > 1e-3 {
		t.Errorf("without noise the status is %v and the error %g", e.Status, worst)
	}
}

func TestUnitsOfTheSeriesDoNotMatter(t *testing.T) {
	rng := seeded(6)
	d := study(Gaussian, 50, 5, rng)
	y, m := respond(d, 2, rng), New(d)
	want := m.NewWorker().Fit(y)
	for _, factor := range []float64{1e-6, 1e6} {
		got := m.NewWorker().Fit(each(len(y), func(i int) float64 { return factor * y[i] }))
		for i := range want.Mean {
			expect.Near(t, "a mean", got.Mean[i]/factor, want.Mean[i], 1e-8)
			expect.Near(t, "a variance", got.Variance[i]/square(factor), want.Variance[i], 1e-8)
		}
		expect.Near(t, "the bound", got.Evidence+50*math.Log(factor), want.Evidence, 1e-8)
	}
}

func TestFitAllGivesEachVoxelItsOwnFit(t *testing.T) {
	const voxels = 40
	rng := seeded(7)
	d := study(Gaussian, 30, 3, rng)
	series := &voxel.Series{Index: voxel.All(voxels), Volumes: make([][]float32, d.Rows)}
	for v := range voxels {
		for i, y := range respond(d, 0, rng) {
			series.Volumes[i] = append(series.Volumes[i], float32(y)*float32(v%8)) // some are all zero
		}
	}
	series.Volumes[3][1] = float32(math.NaN())
	m := New(d)
	maps, err := m.FitAll(context.Background(), series, sched.Pool{Threads: 2}, nil)
	if err != nil {
		t.Fatal(err)
	}
	for v := range voxels {
		if v%8 == 0 || v == 1 {
			if maps.Status[v] != vb.Unusable || maps.Mean[1][v] != 0 {
				t.Errorf("voxel %d has status %v and mean %g", v, maps.Status[v], maps.Mean[1][v])
			}
		} else if e := m.NewWorker().Fit(series.Curve(v)); maps.Mean[1][v] != float32(e.Mean[1]) || maps.Evidence[v] != float32(e.Evidence) {
			t.Errorf("voxel %d differs from its fit by a new worker", v)
		}
	}
}

func BenchmarkTimeSeries(b *testing.B) {
	d, rng := timeSeries(80), seeded(1)
	benchmark(b, d, func() []float64 {
		return each(80, func(i int) float64 { return 2*math.Sin(d.Smooth.X[i]) + rng.NormFloat64() })
	})
}

func benchmark(b *testing.B, d Design, draw func() []float64) {
	w, series, sweeps := New(d).NewWorker(), make([][]float64, 100), 0
	for i := range series {
		series[i] = draw()
	}
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		sweeps += int(w.Fit(series[i%len(series)]).Sweeps)
	}
	b.ReportMetric(float64(sweeps)/float64(b.N), "sweeps")
}
