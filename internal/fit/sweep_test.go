package fit_test

import (
	"flag"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/fit"
	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/catalog"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/testing/testkit"
	"github.com/vbimage/vbimage/internal/voxel"
)

var sweepVoxels = flag.Int("sweep", 1024, "voxels of each model in the sweep of starts")

const (
	pcasl, pasl = "--tau 1.4 --pld 0.25,0.5,0.75,1,1.25,1.5 --repeats 4", "--tau 0.9 --ti 0.6,1,1.4,1.8,2.2,2.6 --repeats 4"
	parker      = " --aif parker --delay 60s"
	conc, slow  = " --input conc --times 5s.txt" + parker, " --input conc --times 15s.txt" + parker
	signal      = " --times 5s.txt --fa 15 --tr 5ms --r1 4.5 --t10 1.4 --baseline 12" + parker
)

// furtherProtocols are swept beside each family's own examples.
var furtherProtocols = map[string][]string{
	"asl": {pcasl, pasl, pcasl + " --arterial", pasl + " --arterial", pasl + " --infer-tau", pcasl + " --infer-t1", pcasl + " --dispersion gamma"},
	"dce": {
		"--kinetics tofts" + conc, "--kinetics tofts" + signal, "--kinetics tofts --infer-kep" + conc, "--kinetics tofts --infer-delay" + conc,
		"--kinetics etofts" + conc, "--kinetics etofts" + signal, "--kinetics etofts --infer-delay" + conc,
		"--kinetics patlak --infer-delay" + conc, "--kinetics patlak" + signal, "--kinetics uptake" + conc,
		"--kinetics 2cxm" + conc, "--kinetics 2cxm" + slow, "--kinetics aath" + conc, "--kinetics aath" + slow,
	},
	"formula": {"--formula a*abs(1-2*exp(-t/T)) --times ti.txt --prior a=0:1000 --prior T=1:2"}, // a kink at each time
}

// shortfall is the percentage of the voxels that end over 3 nats short of the best mode, and over 10.
type shortfall struct{ over3, over10 float64 }

// limit is the target, or for the examples that docs/performance.md lists as missing it, a little over what they have.
func limit(flags string) shortfall {
	for start, known := range map[string]shortfall{
		"--ti 0.05,0.2,": {17, 10}, "--ti 0.3,": {17, 8}, "--ti 0.1,0.18,": {15, 9}, "--ti 0.05,0.4,": {28, 13},
		"--hadamard 8 ": {14, 4.5}, "--kinetics 2cxm --delt ": {30, 22}, "--kinetics aath --input conc --delt ": {3.5, 2.5},
	} {
		if strings.HasPrefix(flags, start) {
			return known
		}
	}
	return shortfall{3, 1.5}
}

// anywhere draws a value within a parameter's bounds, or else within an SD of its prior mean. Rates and
// volumes span decades, so they are drawn evenly in their logarithm, from a thousandth up.
func anywhere(p *models.Param, rng *rand.Rand) float64 {
	if p.Prior.Vague && p.ARD {
		return 20 * rng.Float64()
	} else if p.Prior.Vague {
		return 10
	}
	lower, upper := p.Bounds()
	lo, hasLo := lower.Constant()
	hi, hasHi := upper.Constant()
	if !hasLo || !hasHi || math.IsInf(hi-lo, 0) {
		mean, _ := p.Prior.Mean.Constant()
		sd, _ := p.Prior.SD.Constant()
		lo, hi = max(mean-sd, 0), mean+sd
	}
	if p.Transform == models.Log || p.Prior.Mean.Is(0) && (p.Unit == "1/min" || p.Unit == "") {
		lo = max(lo, 1e-3)
		return lo * math.Pow(hi/lo, rng.Float64())
	}
	return lo + (hi-lo)*rng.Float64()
}

func TestStartsFindTheBestModeAnywhereWithinTheBounds(t *testing.T) {
	if testing.Short() {
		t.Skip("heavy")
	}
	dir := testkit.New(t)
	dir.ExampleFiles()
	dir.Columns("5s.txt", floats.Span(make([]float64, 60), 0, 295))
	dir.Columns("15s.txt", floats.Span(make([]float64, 20), 0, 285))
	dir.Columns("ti.txt", []float64{0.05, 0.15, 0.3, 0.5, 0.8, 1.2, 2, 3})
	for _, family := range catalog.Families {
		for _, flags := range slices.Concat(family.Examples, furtherProtocols[family.Name]) {
			t.Run(family.Name+" "+flags, func(t *testing.T) {
				if testkit.Model(t, family.Name, flags, [3]int{1, 1, 1}) == nil {
					t.Skip("this family has a fitter of its own")
				}
				got := sweep(t, func() *models.Model {
					m := testkit.Model(t, family.Name, flags, [3]int{*sweepVoxels, 1, 1})
					for _, p := range m.Params {
						p.Spatial = false // the voxels are unrelated
					}
					return m
				})
				t.Logf("%.1f%% of the voxels end over 3 nats short, and %.1f%% over 10", got.over3, got.over10)
				if most := limit(flags); got.over3 > most.over3 || got.over10 > most.over10 {
					t.Errorf("the limits are %v", most)
				}
			})
		}
	}
}

// sweep compares the fit with a slow search, which climbs from the truth and from many points all over the bounds.
func sweep(t *testing.T, build func() *models.Model) shortfall {
	const starts = 24
	kernels, err := lanes.Choose()
	expect.NoError(t, err)
	voxels, pool, options := *sweepVoxels, sched.Pool{Threads: 2}, fit.Options{LinearVariance: true}
	rng, source := rand.New(rand.NewPCG(14, 2)), build()
	var truth []voxel.Field
	for _, p := range source.Params {
		truth = append(truth, voxel.Field{Map: testkit.Values(voxels, func(int) float64 { return anywhere(p, rng) })})
	}
	volumes, err := source.Simulate(t.Context(), models.Simulation{Values: truth, Voxels: voxels, Kernels: kernels}, pool)
	expect.NoError(t, err)
	series := &voxel.Series{Index: voxel.All(voxels), Volumes: volumes}
	for v := range voxels { // the curve's range is 5, 25 or 125 times the noise
		curve := series.Curve(v)
		noise := (slices.Max(curve) - slices.Min(curve)) / math.Pow(5, float64(1+v%3))
		for _, volume := range volumes {
			volume[v] += float32(noise * rng.NormFloat64())
		}
	}
	engine, err := fit.New(build(), options)
	expect.NoError(t, err)
	scores := engine.Scores()
	_, err = engine.Fit(t.Context(), series, pool)
	expect.NoError(t, err)

	slow, points := build(), make([][]float32, len(truth))
	for i, p := range slow.Params {
		points[i] = slices.Clone(truth[i].Map)
		slow.Starts.Set(models.Given, p, slow.Optional(points[i]))
	}
	climber, err := fit.New(slow, options)
	expect.NoError(t, err)
	climbed, best := climber.Scores(), slices.Clone(scores())
	for range starts {
		result, err := climber.Fit(t.Context(), series, pool)
		expect.NoError(t, err)
		for v, status := range result.Status {
			if status.HasEstimate() {
				best[v] = max(best[v], climbed()[v])
			}
			for i, p := range slow.Params {
				points[i][v] = float32(anywhere(p, rng))
			}
		}
	}
	short := func(nats float64) float64 {
		return 100 * testkit.Fraction(voxels, func(v int) bool { return !(best[v]-scores()[v] <= nats) })
	}
	return shortfall{short(3), short(10)}
}
