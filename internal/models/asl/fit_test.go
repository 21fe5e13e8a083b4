package asl_test

import (
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"

	"gonum.org/v1/gonum/integrate/quad"

	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

const sixDelays = "--model asl --pld 0.25,0.5,0.75,1,1.25,1.5 --repeats 8"

// tissue is a compartment, as the integral that defines it.
type tissue struct {
	pulsed                bool
	arrival, tau, t1, t1b float64
}

// at sums the label that has arrived by time t, each part decayed in blood and then in tissue.
func (c tissue) at(t float64) float64 {
	if t <= c.arrival {
		return 0
	}
	return quad.Fixed(func(s float64) float64 {
		inBlood := c.arrival
		if c.pulsed {
			inBlood = s
		}
		return 2 * math.Exp(-inBlood/c.t1b-(t-s)*(1/c.t1+0.01/0.9))
	}, c.arrival, min(t, c.arrival+c.tau), 8, quad.Legendre{}, 0)
}

func TestCurvesMatchTheirIntegrals(t *testing.T) {
	dir := testkit.New(t)
	dir.Grid = nifti.NewGrid([3]int{10, 1, 3}, [3]float64{1, 1, 1})
	arrival := testkit.Values(30, func(v int) float64 { return 0.23 * float64(v%10) })
	dir.Image("arrival.nii", arrival)
	balanced := 1 / (1/1.3 + 0.01/0.9) // blood and tissue then decay alike, and the PASL formula is 0/0
	for _, c := range []struct {
		flags       string
		pulsed      bool
		t1b         float64
		times, taus []float64
	}{
		{"--pld 0,1800ms,0.6 --tau 1.8,1,0.5", false, 1.65, []float64{1.8, 2.8, 1.1}, []float64{1.8, 1, 0.5}},
		{"--labeling casl --ti 1,3 --tau 1.4 --repeats 2,1", false, 1.35, []float64{1, 1, 3}, []float64{1.4, 1.4, 1.4}},
		{"--ti 0.5,2.5 --tau 0.7 --repeats 2,1 --ibf rpt", true, 1.65, []float64{0.5, 2.5, 0.5}, []float64{0.7, 0.7, 0.7}},
		{"--labeling pasl --pld 1,2 --tau 0.9", true, balanced, []float64{1, 2}, []float64{0.9, 0.9}},
	} {
		out := dir.Run("simulate --model asl %s --t1b %v --slicedt 50ms --param ftiss=7 --param delttiss=arrival.nii", c.flags, c.t1b)
		series := testkit.Read(t, out.Dir)
		if len(series) != len(c.times) {
			t.Fatalf("%s: %d volumes", c.flags, len(series))
		}
		for i, volume := range series {
			for v, got := range volume {
				want := 7 * tissue{c.pulsed, float64(arrival[v]), c.taus[i], 1.3, c.t1b}.at(c.times[i]+0.05*float64(v/10))
				testkit.Near(t, c.flags, got, want, 2e-6)
			}
		}
	}
}

// scan is six delays of eight repeats.
type scan struct {
	series        [][]float32
	tau           float64
	flow, arrival []float32 // the truth, if it is known
}

func (s scan) shape(arrival, slice float64) (curve [6]float64) {
	const t1 = 1 / (1/1.3 + 0.01/0.9)
	for d := range curve {
		since := s.tau + 0.25*float64(d+1) + slice - arrival
		curve[d] = 2 * t1 * math.Exp(-arrival/1.65) * (math.Exp(-max(since-s.tau, 0)/t1) - math.Exp(-max(since, 0)/t1))
	}
	return curve
}

func phantom(voxels int, noise float64) scan {
	rng := rand.New(rand.NewPCG(4, 0))
	s := scan{
		tau:     1.8,
		flow:    testkit.Values(voxels, func(int) float64 { return 4 + 10*rng.Float64() }),
		arrival: testkit.Values(voxels, func(int) float64 { return 0.5 + 1.5*rng.Float64() }),
	}
	s.series = testkit.Volumes(voxels, 48, func(v, t int) float64 {
		return float64(s.flow[v])*s.shape(float64(s.arrival[v]), 0)[t/8] + noise*rng.NormFloat64()
	})
	return s
}

// shortfall is how far a point's log posterior, with the noise integrated out, lies below the best
// of a dense scan of arrival.
func (s scan) shortfall(v int, slice float64, flow, arrival float32) float64 {
	var sums [6]float64
	power := 0.0
	for t, volume := range s.series {
		sums[t/8] += float64(volume[v])
		power += float64(volume[v]) * float64(volume[v])
	}
	posterior := func(arrival float64, flow func(best float64) float64) float64 {
		product, norm := 0.0, 0.0
		for d, x := range s.shape(arrival, slice) {
			product, norm = product+x*sums[d], norm+8*x*x
		}
		f := flow(product / norm)
		return -24*math.Log(power-2*f*product+f*f*norm) - (arrival-1.3)*(arrival-1.3)/2
	}
	best := math.Inf(-1)
	for a := 0.0; a < s.tau+1.3+slice; a += 0.005 {
		best = max(best, posterior(a, func(best float64) float64 { return best }))
	}
	return best - posterior(float64(arrival), func(float64) float64 { return float64(flow) })
}

func TestPhantomFitReachesTheOptimum(t *testing.T) {
	dir, s := testkit.New(t), phantom(1500, 5)
	dir.Image("diff.nii", s.series...)
	out := dir.Run("%s --tau 1.8 --data diff.nii", sixDelays)
	flow, arrival := out.Map("mean_ftiss"), out.Map("mean_delttiss")
	gaps := testkit.Values(len(flow), func(v int) float64 { return s.shortfall(v, 0, flow[v], arrival[v]) })
	testkit.Within(t, "voxels more than 1 nat short", testkit.Fraction(len(flow), func(v int) bool { return gaps[v] > 1 }), 0, 0.002)
	testkit.Within(t, "voxels at the very optimum", testkit.Fraction(len(flow), func(v int) bool { return gaps[v] < 0.001 }), 0.9, 1)
	testkit.Within(t, "coverage of ftiss", out.Coverage("ftiss", s.flow), 0.88, 0.97)
	testkit.Within(t, "coverage of delttiss", out.Coverage("delttiss", s.arrival), 0.88, 0.97)
}

func TestNoiseFreeDataGiveTheTruth(t *testing.T) {
	dir, s := testkit.New(t), phantom(500, 0)
	dir.Image("diff.nii", s.series...)
	out := dir.Run("%s --tau 1.8 --data diff.nii", sixDelays)
	flow, arrival, status := out.Map("mean_ftiss"), out.Map("mean_delttiss"), out.Map("status")
	for v := range flow {
		testkit.Near(t, "status", status[v], 1.0, 0)
		testkit.Near(t, "ftiss", flow[v], s.flow[v], 1e-3)
		testkit.Near(t, "delttiss", arrival[v], s.arrival[v], 1e-4)
	}
}

func TestScalingTheDataScalesOnlyTheAmplitude(t *testing.T) {
	dir, s := testkit.New(t), phantom(1000, 3)
	dir.Image("diff.nii", s.series...)
	plain := dir.Run("%s --tau 1.8 --data diff.nii", sixDelays)
	for _, factor := range []float64{1e-6, 1e7} {
		dir.Image("scaled.nii", testkit.Volumes(1000, 48, func(v, t int) float64 { return factor * float64(s.series[t][v]) })...)
		scaled := dir.Run("%s --tau 1.8 --data scaled.nii", sixDelays)
		for name, power := range map[string]float64{"mean_ftiss": 1, "var_ftiss": 2, "mean_delttiss": 0, "var_delttiss": 0, "noise_means": -2} {
			want := plain.Map(name)
			for v, got := range scaled.Map(name) {
				testkit.Near(t, name, float64(got)/math.Pow(factor, power), want[v], 1e-4*(math.Abs(float64(want[v]))+0.01))
			}
		}
	}
}

func TestKernelSetsAgree(t *testing.T) {
	dir, s := testkit.New(t), phantom(4000, 5)
	dir.Image("diff.nii", s.series...)
	t.Setenv(lanes.EnvVar, lanes.Go.String())
	reference := dir.Run("%s --tau 1.8 --data diff.nii", sixDelays)
	for _, set := range lanes.Available()[1:] {
		t.Setenv(lanes.EnvVar, set.String())
		out := dir.Run("%s --tau 1.8 --data diff.nii", sixDelays)
		for _, name := range []string{"ftiss", "delttiss"} {
			got, want, variance := out.Map("mean_"+name), reference.Map("mean_"+name), reference.Map("var_"+name)
			agree := testkit.Fraction(len(got), func(v int) bool { return math.Pow(float64(got[v]-want[v]), 2) < 1e-4*float64(variance[v]) })
			testkit.Within(t, set.String()+" agreeing on "+name, agree, 0.999, 1)
		}
	}
}

func TestRealScan(t *testing.T) {
	data := testkit.Public(t, "asl-multi-delay-diff")
	out := testkit.New(t).Run("%s --tau 1.4 --slicedt 0.0452 --data %s/diff.nii.gz --mask %[2]s/mask.nii.gz", sixDelays, data)
	s := scan{series: testkit.Read(t, filepath.Join(data, "diff")), tau: 1.4}
	fabber := func(name string) []float32 { return testkit.Read(t, filepath.Join(data, "fabber", "tissue", name))[0] }
	ours := [][]float32{out.Map("mean_ftiss"), out.Map("mean_delttiss")}
	theirs, sd := [][]float32{fabber("mean_ftiss"), fabber("mean_delttiss")}, [][]float32{fabber("std_ftiss"), fabber("std_delttiss")}

	var short, agree []bool
	for v, status := range out.Map("status") {
		if status == 0 || v%11 != 0 {
			continue
		}
		slice := 0.0452 * float64(v/(64*64))
		short = append(short, s.shortfall(v, slice, ours[0][v], ours[1][v]) > 1)
		// A point 1/32 nat below the optimum is a quarter of an SD from it.
		if theirs[0][v] > 5*sd[0][v] && s.shortfall(v, slice, theirs[0][v], theirs[1][v]) < 1.0/32 {
			agree = append(agree, !slices.ContainsFunc([]int{0, 1}, func(p int) bool {
				return math.Abs(float64(ours[p][v]-theirs[p][v])) > 0.25*float64(sd[p][v])
			}))
		}
	}
	testkit.Within(t, "voxels more than 1 nat short", testkit.Fraction(len(short), func(i int) bool { return short[i] }), 0, 0.01)
	testkit.Within(t, "agreement with Fabber at its optimum", testkit.Fraction(len(agree), func(i int) bool { return agree[i] }), 0.95, 1)
}
