package catalog_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// axis is one parameter of a quadrature, with a Gaussian prior on its scale that is cut off at the ends.
type axis struct {
	name   string
	lo, hi float64 // of the nodes, on that scale
	prior  distuv.Normal
	log    bool
}

const axisNodes = 300

// at gives a place along the axis, counted in nodes, on the prior's scale and in the parameter's unit.
func (a axis) at(place float64) (x, value float64) {
	if x = a.lo + place*(a.hi-a.lo)/axisNodes; a.log {
		return x, math.Exp(x)
	}
	return x, x
}

// pair is a model of two parameters with a known noise level, whose posterior can be summed over a grid.
type pair struct {
	flags string
	axes  [2]axis
	curve func(first, second float64) []float64
	truth [2]float64
	noise float64
}

// marginal is the probability of each node of an axis.
type marginal struct {
	axis
	mass []float64
}

func (m marginal) squaredError(estimate float64) (sum float64) {
	for i, mass := range m.mass {
		_, value := m.at(float64(i) + 0.5)
		sum += mass * (value - estimate) * (value - estimate)
	}
	return sum
}

func (m marginal) below(limit float64) (sum float64) {
	for i, mass := range m.mass {
		_, from := m.at(float64(i))
		_, to := m.at(float64(i + 1))
		sum += mass * min(max((limit-from)/(to-from), 0), 1)
	}
	return sum
}

// fit gives the command's result for noisy copies of the true curve, and each copy's exact marginals.
func (p pair) fit(dir *testkit.Dir, flags string) (testkit.Output, [][2]marginal) {
	const voxels = 20
	rng, clean := rand.New(rand.NewPCG(25, 0)), p.curve(p.truth[0], p.truth[1])
	volumes := testkit.Volumes(voxels, len(clean), func(_, t int) float64 { return clean[t] + p.noise*rng.NormFloat64() })
	dir.Image("data.nii", volumes...)
	const sure = 1e6 // the shape of a prior that leaves no doubt of the noise
	out := dir.Run("--data data.nii --noise-prior %g:%g %s %s", sure, 1/(sure*p.noise*p.noise), p.flags, flags)

	exact := make([][2]marginal, voxels)
	for v := range exact {
		exact[v] = [2]marginal{{p.axes[0], make([]float64, axisNodes)}, {p.axes[1], make([]float64, axisNodes)}}
	}
	for node := range axisNodes * axisNodes {
		i, j := node/axisNodes, node%axisNodes
		x, first := p.axes[0].at(float64(i) + 0.5)
		y, second := p.axes[1].at(float64(j) + 0.5)
		curve, prior := p.curve(first, second), p.axes[0].prior.LogProb(x)+p.axes[1].prior.LogProb(y)
		for v, m := range exact {
			squares := 0.0
			for t, signal := range curve {
				residual := (float64(volumes[t][v]) - signal) / p.noise
				squares += residual * residual
			}
			density := math.Exp(prior - squares/2)
			m[0].mass[i], m[1].mass[j] = m[0].mass[i]+density, m[1].mass[j]+density
		}
	}
	for _, both := range exact {
		for _, m := range both {
			floats.Scale(1/floats.Sum(m.mass), m.mass)
		}
	}
	return out, exact
}

// toftsOfSteadyPlasma has 1 mM in the plasma from the first frame on, so its curve has a closed form.
func toftsOfSteadyPlasma(dir *testkit.Dir) pair {
	const frames, minutes = 20, 0.25
	dir.Columns("aif.txt", each(frames, func(int) float64 { return 1 }))
	return pair{
		flags: fmt.Sprintf("--model dce --kinetics tofts --input conc --aif conc --aif-data aif.txt --delt %g --outliers keep", minutes),
		axes: [2]axis{
			{name: "ktrans", hi: 4, prior: distuv.Normal{Sigma: 1}},
			{name: "ve", lo: -5, prior: distuv.Normal{Mu: math.Log(0.2), Sigma: 1.5}, log: true},
		},
		curve: func(ktrans, ve float64) []float64 {
			return each(frames, func(i int) float64 { return -ve * math.Expm1(-ktrans/ve*minutes*float64(i)) })
		},
		truth: [2]float64{0.6, 0.15}, noise: 0.02,
	}
}

// lateDecay is seen only long after it began, so its amplitude and rate trade off along a thin, curved ridge.
func lateDecay(dir *testkit.Dir) pair {
	times := each(8, func(i int) float64 { return 2 + 0.1*float64(i) })
	dir.Columns("times.txt", times)
	return pair{
		flags: "--model formula --formula a*exp(-r*t) --times times.txt --prior a=0:100 --prior r=1:1",
		axes:  [2]axis{{name: "a", hi: 400, prior: distuv.Normal{Sigma: 100}}, {name: "r", lo: -0.2, hi: 2.2, prior: distuv.Normal{Mu: 1, Sigma: 1}}},
		curve: func(a, r float64) []float64 {
			return each(len(times), func(i int) float64 { return a * math.Exp(-r*times[i]) })
		},
		truth: [2]float64{60, 1}, noise: 1,
	}
}

// Tofts and the decay take the two ways of the marginal variances: with and without a second nonlinear parameter.
func eachPair(t *testing.T, flags string, check func(out testkit.Output, v int, exact marginal)) {
	if testing.Short() {
		t.Skip("takes long under an emulator")
	}
	dir := testkit.New(t)
	for _, p := range []pair{lateDecay(dir), toftsOfSteadyPlasma(dir)} {
		out, exact := p.fit(dir, flags)
		for v, both := range exact {
			check(out, v, both[0])
			check(out, v, both[1])
		}
	}
}

func TestVariancesAreThoseOfTheExactPosterior(t *testing.T) {
	eachPair(t, "", func(out testkit.Output, v int, exact marginal) {
		want := math.Sqrt(exact.squaredError(float64(out.Map("mean_" + exact.name)[v])))
		testkit.Near(t, "the SD of "+exact.name, math.Sqrt(float64(out.Map("var_" + exact.name)[v])), want, 0.08*want)
	})
}

func TestRefinedIntervalsFollowACurvedRidge(t *testing.T) {
	eachPair(t, "--refine", func(out testkit.Output, v int, exact marginal) {
		testkit.Near(t, "the probability below lower_"+exact.name, exact.below(float64(out.Map("lower_" + exact.name)[v])), 0.025, 0.0125)
		testkit.Near(t, "the probability below upper_"+exact.name, exact.below(float64(out.Map("upper_" + exact.name)[v])), 0.975, 0.0125)
		testkit.Within(t, "khat", float64(out.Map("khat")[v]), math.Inf(-1), 0.7)
	})
}
