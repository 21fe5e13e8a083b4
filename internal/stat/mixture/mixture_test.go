package mixture

import (
	"errors"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distmv"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/testing/expect"
)

// threeClasses has sizes 6:3:1, in rising order of the first column. Their centres are the given
// number of SDs apart along it, and their columns are correlated.
func threeClasses(n, dims int, apart float64, seed uint64) (columns [][]float32, truth []int) {
	random := rand.New(rand.NewPCG(seed, 0))
	columns = make([][]float32, dims)
	for i := range n {
		class, shared := []int{0, 0, 0, 0, 0, 0, 1, 1, 1, 2}[10*i/n], random.NormFloat64()
		for j := range columns {
			centre := apart * float64((class*(j+1))%3)
			columns[j] = append(columns[j], float32(centre+0.6*shared+0.8*random.NormFloat64()))
		}
		truth = append(truth, class)
	}
	return columns, truth
}

func mustFit(t testing.TB, columns [][]float32, classes, threads int) *Result {
	t.Helper()
	r, err := Fit(t.Context(), sched.Pool{Threads: threads}, columns, classes)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func agreement(r *Result, truth []int) float64 {
	right := 0
	for i, class := range truth {
		if r.Label(i) == class {
			right++
		}
	}
	return float64(right) / float64(len(truth))
}

func TestKeepsThreeClearClasses(t *testing.T) {
	seeds := uint64(24)
	if testing.Short() {
		seeds = 3
	}
	for seed := range seeds {
		n, dims := []int{300, 1000, 3000}[seed%3], 1+int(seed%4)
		columns, truth := threeClasses(n, dims, 7, seed)
		for _, most := range []int{8, 3} {
			if r := mustFit(t, columns, most, 1); len(r.Classes) != 3 || agreement(r, truth) < 0.99 {
				t.Errorf("seed %d, at most %d: %d classes, %.3f right", seed, most, len(r.Classes), agreement(r, truth))
			}
		}
	}
}

func TestOneGaussianIsOneClass(t *testing.T) {
	for seed := range uint64(6) {
		columns, _ := threeClasses(30<<seed, 1+int(seed%3), 0, seed)
		if r := mustFit(t, columns, 8, 1); len(r.Classes) != 1 {
			t.Errorf("seed %d: %d classes", seed, len(r.Classes))
		}
	}
}

// rounded stores columns as integers times a step.
func rounded(columns [][]float32, step, unit float64) (stored [][]float32) {
	for j, column := range columns {
		stored = append(stored, nil)
		for _, x := range column {
			stored[j] = append(stored[j], float32(unit*(100+math.Round(float64(x)/step))))
		}
	}
	return stored
}

func TestRoundingMakesNoClasses(t *testing.T) {
	one, _ := threeClasses(5000, 1, 0, 1)
	three, truth := threeClasses(5000, 2, 8, 2)
	for step, unit := range map[float64]float64{1: 1, 0.5: 3.7e-5, 1.0 / 6: 1} {
		stored := rounded(one, step, unit)
		r, values := mustFit(t, stored, 8, 1), make([]float64, len(stored[0]))
		for i, x := range stored[0] {
			values[i] = float64(x)
		}
		if len(r.Classes) != 1 {
			t.Errorf("step %g: one Gaussian makes %d classes", step, len(r.Classes))
		}
		expect.Near(t, "the SD, as a share", r.Classes[0].SD[0]/stat.PopStdDev(values, nil), 1, 1e-3)
		if r := mustFit(t, rounded(three, step, unit), 8, 1); len(r.Classes) != 3 || agreement(r, truth) < 0.99 {
			t.Errorf("step %g: %d classes, %.3f right", step, len(r.Classes), agreement(r, truth))
		}
	}
}

// The evidence is the chance of each value's step under a Gaussian, summed over its mean and precision.
func TestBoundLiesJustUnderTheEvidenceOfRoundedValues(t *testing.T) {
	const cell = 0.02
	columns, _ := threeClasses(40, 1, 0, 3)
	columns = rounded(columns, 0.4, 1)
	a, evidence := newAxis(columns[0]), 0.0
	for mean := a.centre - 3; mean < a.centre+3; mean += 5 * cell {
		for logPrecision := -4.0; logPrecision < 0; logPrecision += cell {
			precision := math.Exp(logPrecision)
			noise := distuv.Normal{Mu: mean, Sigma: 1 / math.Sqrt(precision)}
			joint := precision * distuv.Gamma{Alpha: 0.5, Beta: priorVariance * a.spread * a.spread / 2}.Prob(precision) *
				distuv.Normal{Mu: a.centre, Sigma: noise.Sigma / math.Sqrt(priorMeanSize)}.Prob(mean)
			for _, x := range columns[0] {
				joint *= noise.CDF(float64(x)+0.5) - noise.CDF(float64(x)-0.5)
			}
			evidence += joint * 5 * cell * cell
		}
	}
	// An even spread over the step costs each point about step²/24σ².
	r := mustFit(t, columns, 1, 1)
	cost := 40 / (24 * r.Classes[0].Covariance[0][0])
	expect.Near(t, "the gap under the evidence", math.Log(evidence)-slices.Max(r.Bounds), cost, 0.1*cost)
}

func TestBoundNeverFalls(t *testing.T) {
	for seed := range uint64(12) {
		columns, _ := threeClasses(300, 1+int(seed%3), float64(seed), seed)
		if seed >= 8 {
			columns = rounded(columns, 1, 1)
		}
		p, _, _, _ := standardise(columns)
		f := fitter{points: p, pool: sched.Pool{Threads: 1}, slots: 8}
		start, err := f.update(p.partition(8, rand.New(rand.NewPCG(seed, 1))), 0)
		if err != nil {
			t.Fatal(err)
		}
		end, bounds, _, err := f.ascend(t.Context(), start, 300, math.Inf(-1))
		if err != nil || len(end.components) == 8 {
			t.Fatalf("seed %d: no component emptied itself, or %v", seed, err)
		}
		for i, before := range append([]float64{start.bound}, bounds[:len(bounds)-1]...) {
			if !(bounds[i] > before-1e-8) {
				t.Fatalf("seed %d: sweep %d takes the bound from %.12g to %.12g", seed, i, before, bounds[i])
			}
		}
	}
}

// The evidence is the product of each point's Student's t predictive density, given those before.
func TestOneComponentIsNormalGamma(t *testing.T) {
	columns, _ := threeClasses(40, 1, 2, 1)
	for i := range columns[0] {
		columns[0][i] = 50 + 12*columns[0][i]
	}
	a := newAxis(columns[0])
	mean, size, shape, rate := a.centre, priorMeanSize, 0.5, priorVariance*a.spread*a.spread/2
	evidence := 0.0
	for _, value := range columns[0] {
		x := float64(value)
		evidence += distuv.StudentsT{Mu: mean, Sigma: math.Sqrt(rate * (size + 1) / (shape * size)), Nu: 2 * shape}.LogProb(x)
		mean, size, shape, rate = (size*mean+x)/(size+1), size+1, shape+0.5, rate+size*(x-mean)*(x-mean)/(2*(size+1))
	}
	r := mustFit(t, columns, 1, 1)
	c := r.Classes[0]
	expect.Near(t, "the bound", r.Bounds[len(r.Bounds)-1], evidence, 1e-9)
	expect.Near(t, "the mean", c.Mean[0], mean, 1e-9)
	expect.Near(t, "its size", c.MeanSize, size, 1e-9)
	expect.Near(t, "the shape", c.Freedom/2, shape, 1e-9)
	expect.Near(t, "the rate", c.Covariance[0][0]*c.Freedom/2, rate, 1e-7)
}

// predictiveEvidence is that of standardised points under one Normal-Wishart prior.
func predictiveEvidence(dims int, xs [][]float64) (evidence float64) {
	mean, scatter := mat.NewVecDense(dims, nil), mat.NewSymDense(dims, nil)
	for i := range dims {
		scatter.SetSym(i, i, float64(dims)*priorVariance)
	}
	for n, x := range xs {
		size, nu := priorMeanSize+float64(n), float64(n+1)
		var shape mat.SymDense
		shape.ScaleSym((size+1)/(size*nu), scatter)
		density, _ := distmv.NewStudentsT(mean.RawVector().Data, &shape, nu, nil)
		evidence += density.LogProb(x)
		var away mat.VecDense
		away.SubVec(mat.NewVecDense(dims, x), mean)
		scatter.SymRankOne(scatter, size/(size+1), &away)
		mean.AddScaledVec(mean, 1/(size+1), &away)
	}
	return evidence
}

// The exact evidence sums over every way to share ten points between two components.
func TestBoundLiesJustUnderTheEvidence(t *testing.T) {
	columns := [][]float32{{0, 0.3, -0.2, 0.1, -0.4, 0.2, 9, 9.4, 8.8, 9.1}, {1, 0.7, 1.2, 1.4, 0.9, 1.1, -7, -7.2, -7.1, -6.6}}
	p, axes, _, _ := standardise(columns)
	evidence := 0.0
	for assignment := range 1 << p.len() {
		var groups [2][][]float64
		logJoint := -float64(p.len()) * math.Log(axes[0].spread*axes[1].spread)
		for i := range p.len() {
			k := assignment >> i & 1
			logJoint += math.Log((priorWeight + float64(len(groups[k]))) / (2*priorWeight + float64(i)))
			groups[k] = append(groups[k], p.at(i))
		}
		evidence += math.Exp(logJoint + predictiveEvidence(2, groups[0]) + predictiveEvidence(2, groups[1]))
	}
	r := mustFit(t, columns, 2, 1)
	// The bound covers one of the two ways to number the classes.
	if gap := math.Log(evidence/2) - r.Bounds[len(r.Bounds)-1]; len(r.Classes) != 2 || gap < 0 || gap > 0.1 {
		t.Errorf("%d classes, and the bound is %g under the evidence", len(r.Classes), gap)
	}
}

func TestUnitsAndThreadsChangeNothing(t *testing.T) {
	if testing.Short() {
		t.Skip("needs more points than are sampled")
	}
	const n = 25000
	columns, truth := threeClasses(n, 2, 4, 1)
	r := mustFit(t, columns, 4, 1)
	if len(r.Classes) != 3 || agreement(r, truth) < 0.98 {
		t.Errorf("%d classes, %.3f right", len(r.Classes), agreement(r, truth))
	}
	if !reflect.DeepEqual(r, mustFit(t, columns, 4, 3)) {
		t.Error("three threads give another result")
	}
	for i := range n {
		columns[0][i], columns[1][i] = columns[0][i]*1e-9, columns[1][i]*3e6+1e7
	}
	scaled := mustFit(t, columns, 4, 2)
	for k := range r.Classes {
		expect.Near(t, "a mean", scaled.Classes[k].Mean[1], r.Classes[k].Mean[1]*3e6+1e7, 10)
		for i, p := range r.Probability[k] {
			expect.Near(t, "a probability", float64(scaled.Probability[k][i]), float64(p), 1e-4)
		}
	}
	expect.Near(t, "the bound", slices.Max(scaled.Bounds), slices.Max(r.Bounds)-n*math.Log(1e-9*3e6), 0.01)
}

func TestAwkwardValues(t *testing.T) {
	columns, truth := threeClasses(1000, 2, 8, 1)
	if r := mustFit(t, [][]float32{columns[0], columns[0]}, 8, 1); len(r.Classes) != 3 || agreement(r, truth) < 0.99 {
		t.Errorf("one column twice: %d classes, %.3f right", len(r.Classes), agreement(r, truth))
	}
	columns[0][998], columns[0][999] = 3e38, 1e20
	if r := mustFit(t, columns, 8, 1); len(r.Classes) != 4 || r.Clipped != 2 || agreement(r, truth) < 0.99 {
		t.Errorf("outliers: %d classes, %d clipped, %.3f right", len(r.Classes), r.Clipped, agreement(r, truth))
	}
	if r := mustFit(t, [][]float32{slices.Repeat([]float32{1, 2}, 50)}, 8, 1); len(r.Classes) != 2 {
		t.Errorf("two values: %d classes", len(r.Classes))
	}
	if _, err := Fit(t.Context(), sched.Pool{Threads: 1}, [][]float32{{1, 2}, {3, 3}}, 8); !errors.Is(err, ConstantError{1}) {
		t.Errorf("a constant column: %v", err)
	}
}

func BenchmarkMillionPoints(b *testing.B) {
	columns, _ := threeClasses(1e6, 3, 4, 1)
	for b.Loop() {
		mustFit(b, columns, 8, 2)
	}
}
