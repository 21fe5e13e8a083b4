package fit_test

import (
	"flag"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/fit"
	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/asl"
	"github.com/vbimage/vbimage/internal/models/dce"
	"github.com/vbimage/vbimage/internal/models/formula"
	"github.com/vbimage/vbimage/internal/models/vfa"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
	"github.com/vbimage/vbimage/internal/voxel"
)

var sweepVoxels = flag.Int("sweep", 1024, "voxels of each model in the sweep of starts")

type sweep struct {
	name  string
	build func() *models.Model
}

func aslSweep(name string, labeling asl.Labeling, repeats int, change func(*asl.Config)) sweep {
	return sweep{name, func() *models.Model {
		c := asl.Config{Labeling: labeling, T1: voxel.Field{Number: 1.3}, T1b: 1.65, Lambda: 0.9, Volumes: 6 * repeats}
		for v := range c.Volumes {
			timing := asl.Timing{Time: 1.65 + 0.25*float64(v/repeats), Duration: 1.4}
			if labeling == asl.PASL {
				timing = asl.Timing{Time: 0.6 + 0.4*float64(v/repeats), Duration: 0.9}
			}
			c.Differences = append(c.Differences, asl.Difference{Timing: timing, Terms: []models.Term{{Volume: v, Weight: 1}}})
		}
		change(&c)
		return asl.New(c)
	}}
}

func dceSweep(name string, kinetics dce.Kinetics, seconds float64, change func(*dce.Config)) sweep {
	return sweep{name, func() *models.Model {
		c := dce.Config{Kinetics: kinetics, AreaWindow: 1}
		for i := range int(300 / seconds) {
			c.Frames, c.StandIns = append(c.Frames, float64(i)*seconds/60), append(c.StandIns, i)
		}
		c.Plasma = dce.Sample(func(t float64) float64 {
			if t <= 1 {
				return 0
			}
			return phantom.ParkerBlood(t-1) / (1 - phantom.Haematocrit)
		}, c.Frames)
		change(&c)
		return dce.New(c)
	}}
}

func asSignal(c *dce.Config) {
	c.Signal = &dce.Signal{
		Sequence: dce.Sequence{TR: 0.005, FlipAngle: 15, Relaxivity: 4.5},
		T10:      voxel.Field{Number: 1.4}, B1: voxel.Field{Number: 1}, Baseline: dce.Span{First: 1, Last: 12},
	}
}

var inversionTimes = []float64{0.05, 0.15, 0.3, 0.5, 0.8, 1.2, 2, 3}

// inversionRecovery is a model as a new author would write it. Its magnitude has a kink at each time.
func inversionRecovery() *models.Model {
	m := models.New(len(inversionTimes))
	t1 := m.Add("t1", "s", models.Param{Transform: models.Log, Prior: m.Normal(1, 3), Lower: m.Const(0.02), Upper: m.Const(10), Start: models.Anywhere()})
	sig0 := m.Add("sig0", models.SignalUnit, models.Param{Prior: m.Vague(1)})
	m.AddSignal(func(i int) expr.Value {
		return sig0.Mul(t1.Inverse().Times(-inversionTimes[i]).Exp().Times(2).From(1).Abs())
	})
	return m
}

func sweeps() []sweep {
	plain, conc := func(*asl.Config) {}, func(*dce.Config) {}
	arterial := func(c *asl.Config) { c.Arterial = true }
	return []sweep{
		aslSweep("pcasl", asl.PCASL, 4, plain), aslSweep("pasl", asl.PASL, 4, plain),
		aslSweep("pcasl arterial", asl.PCASL, 4, arterial), aslSweep("pasl arterial", asl.PASL, 4, arterial),
		aslSweep("pasl tau", asl.PASL, 4, func(c *asl.Config) { c.InferTau = true }),
		aslSweep("pcasl t1", asl.PCASL, 4, func(c *asl.Config) { c.InferT1 = true }),
		aslSweep("pcasl dispersion", asl.PCASL, 4, func(c *asl.Config) { c.Dispersion = asl.Gamma }),
		dceSweep("tofts", dce.Tofts, 5, conc), dceSweep("tofts signal", dce.Tofts, 5, asSignal),
		dceSweep("tofts kep", dce.Tofts, 5, func(c *dce.Config) { c.InferKep = true }),
		dceSweep("etofts delay", dce.ExtendedTofts, 5, func(c *dce.Config) { c.InferDelay = true }),
		dceSweep("patlak delay", dce.Patlak, 5, func(c *dce.Config) { c.InferDelay = true }),
		dceSweep("tofts delay", dce.Tofts, 5, func(c *dce.Config) { c.InferDelay = true }),
		dceSweep("etofts", dce.ExtendedTofts, 5, conc), dceSweep("etofts signal", dce.ExtendedTofts, 5, asSignal),
		dceSweep("patlak signal", dce.Patlak, 5, asSignal),
		dceSweep("uptake", dce.Uptake, 5, conc), dceSweep("2cxm", dce.Exchange, 5, conc), dceSweep("2cxm slow", dce.Exchange, 15, conc),
		dceSweep("aath", dce.AATH, 5, conc), dceSweep("aath slow", dce.AATH, 15, conc),
		{"vfa", func() *models.Model {
			return vfa.New([]float64{2, 5, 10, 15, 20}, slices.Repeat([]float64{0.005}, 5), voxel.Field{Number: 1})
		}},
		{"inversion recovery", inversionRecovery},
		{"formula", func() *models.Model {
			parsed, _ := formula.Parse("a*abs(1-2*exp(-t/T))")
			m, _ := formula.New(parsed, inversionTimes)
			m.Params[0].Prior, m.Params[1].Prior = m.Vague(1), m.Normal(1, 2)
			m.Params[1].Lower, m.Params[1].Upper = m.Const(0.05), m.Const(6)
			return m
		}},
	}
}

// anywhere draws a value within a parameter's bounds. Rates and volumes span decades, so they are
// drawn evenly in their logarithm, from a thousandth up.
func anywhere(p *models.Param, rng *rand.Rand) float64 {
	lower, upper := p.Bounds()
	lo, _ := lower.Constant()
	hi, _ := upper.Constant()
	switch {
	case p.Name == "fblood":
		return 20 * rng.Float64()
	case p.Prior.Vague:
		return 10
	case math.IsInf(hi, 1): // Patlak's have no bounds
		return 0.3 * rng.Float64()
	case p.Transform == models.Log || p.Unit == "1/min" || p.Unit == "":
		lo = max(lo, 1e-3)
		return lo * math.Pow(hi/lo, rng.Float64())
	}
	return lo + (hi-lo)*rng.Float64()
}

// The slow search climbs from the truth, and from many points all over the bounds.
func TestStartsFindTheBestModeAnywhereWithinTheBounds(t *testing.T) {
	const starts = 24
	if testing.Short() {
		t.Skip("heavy")
	}
	kernels, err := lanes.Choose()
	expect.NoError(t, err)
	voxels, pool, options := *sweepVoxels, sched.Pool{Threads: 2}, fit.Options{LinearVariance: true}
	for _, s := range sweeps() {
		t.Run(s.name, func(t *testing.T) {
			rng, source := rand.New(rand.NewPCG(14, 2)), s.build()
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
			engine, err := fit.New(s.build(), options)
			expect.NoError(t, err)
			scores := engine.Scores()
			_, err = engine.Fit(t.Context(), series, pool)
			expect.NoError(t, err)

			slow, points := s.build(), make([][]float32, len(truth))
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
			if t.Logf("%.1f%% of the voxels end over 3 nats short, and %.1f%% over 10", short(3), short(10)); short(3) > 3 || short(10) > 1.5 {
				t.Fail()
			}
		})
	}
}
