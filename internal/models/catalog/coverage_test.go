package catalog_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/models/catalog"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
	"github.com/vbimage/vbimage/internal/voxel"
)

// span is the plausible range of a parameter, from which truths are drawn evenly.
type span struct {
	name   string
	lo, hi float64
}

// trial is a model with curves that were worked out apart from it.
type trial struct {
	name, flags string
	spans       []span
	curve       func(truth []float64) []float64
	noise       [3]float64
	ar1         float64 // the correlation of successive noise
}

func each(n int, f func(i int) float64) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = f(i)
	}
	return values
}

func aslTrial(name string, a phantom.ASL, early, late float64, noise [3]float64) trial {
	return trial{
		name: name, flags: "--model asl " + strings.Join(a.Flags(), " "), noise: noise,
		spans: []span{{"ftiss", 4, 14}, {"delttiss", early, late}},
		curve: func(x []float64) []float64 { return a.Curve(x[0], x[1], 0) },
	}
}

// waterTrial draws on a few hundred curves, since each takes long to integrate.
func waterTrial(name, flags string, water phantom.Water, echoes []float64, more ...span) trial {
	const times, distinct = 8, 200
	var truths, curves [][]float64
	drawn := 0
	return trial{
		name: name, flags: "--model asl --tau 1 --ti 0.9,1.2,1.5,1.8,2.1,2.4,2.7,3 " + flags, noise: [3]float64{0.03, 0.1, 0.2},
		spans: append([]span{{"ftiss", 4, 14}, {"delttiss", 0.4, 1.4}}, more...),
		curve: func(x []float64) []float64 {
			if len(more) > 0 && more[0].name == "texch" {
				water.Rate = 1 / x[2]
			} else if len(more) > 0 {
				water.Spread = x[2]
			}
			if len(curves) < distinct {
				truths, curves = append(truths, slices.Clone(x)), append(curves, each(times*len(echoes), func(i int) float64 {
					return x[0] * water.Signal(x[1], 1, 0.9+0.3*float64(i/len(echoes)), echoes[i%len(echoes)])
				}))
			}
			at := drawn % distinct
			drawn++
			copy(x, truths[at])
			return curves[at]
		},
	}
}

// The tissue curves are worked out every second for five minutes, and the frames pick from them.
const fineSteps, fineStep = 300, 1.0 / 60

var finePlasma = each(fineSteps, func(i int) float64 {
	if i <= 30 {
		return 0
	}
	return phantom.ParkerBlood(float64(i-30)*fineStep) / (1 - phantom.Haematocrit)
})

func dceTrial(name, kinetics string, seconds int, spans []span, conc func(x []float64) []float64) trial {
	return trial{
		name: name, spans: spans, noise: [3]float64{5, 15, 40},
		flags: fmt.Sprintf("--model dce --kinetics %s --delt %ds --aif conc --aif-data aif.txt --fa 15 --tr 5ms --r1 4.5 --t10 1.4", kinetics, seconds),
		curve: func(x []float64) []float64 {
			fine := conc(x)
			return each(fineSteps/seconds, func(i int) float64 { return phantom.SpoiledGradientEcho(fine[i*seconds]) })
		},
	}
}

// processTrial draws each curve from a Gaussian process, as a sum of waves whose frequencies follow its spectrum.
func processTrial() trial {
	const volumes, waves = 40, 100
	rng := rand.New(rand.NewPCG(14, 2))
	return trial{
		name: "A Gaussian process", flags: "--model gp --delt 1s", spans: []span{{"lengthscale", 2, 6}, {"amplitude", 5, 15}}, noise: [3]float64{0.5, 1, 2},
		curve: func(x []float64) []float64 {
			curve := slices.Repeat([]float64{100}, volumes)
			for range waves {
				frequency, phase := rng.NormFloat64()/x[0], 2*math.Pi*rng.Float64()
				for t := range curve {
					curve[t] += x[1] * math.Sqrt(2.0/waves) * math.Cos(frequency*float64(t)+phase)
				}
			}
			return curve
		},
	}
}

func trials() []trial {
	const endless = 1e4 // a volume that never fills
	ktrans, ve, vp := span{"ktrans", 0.02, 0.6}, span{"ve", 0.1, 0.6}, span{"vp", 0.005, 0.1}
	capillary := []span{{"fp", 0.2, 0.8}, {"ps", 0.03, 0.2}, {"vp", 0.04, 0.15}, {"ve", 0.1, 0.4}}
	tofts := func(ktrans, ve, vp float64) []float64 {
		return phantom.ToftsCurve(ktrans, ve, vp, finePlasma, fineStep)
	}
	exchange := func(x []float64) []float64 {
		return phantom.ExchangeCurve(x[0], x[1], x[3], x[2], finePlasma, fineStep)
	}
	pcasl, averaged := phantom.PCASL(), phantom.PCASL()
	averaged.Repeats = 1
	angles := func(name, list string, degrees ...float64) trial {
		return trial{
			name: name, flags: "--model vfa --tr 5ms --fa " + list, spans: []span{{"t1", 0.5, 3}, {"sig0", 1e4, 3e4}}, noise: [3]float64{5, 20, 50},
			curve: func(x []float64) []float64 {
				return each(len(degrees), func(i int) float64 {
					sin, cos := math.Sincos(degrees[i] * math.Pi / 180)
					return x[1] * sin * -math.Expm1(-0.005/x[0]) / (1 - cos*math.Exp(-0.005/x[0]))
				})
			},
		}
	}
	line := func(name, flags string, volumes int, ar1 float64) trial {
		return trial{
			name: name, flags: "--model poly --degree 1 " + flags, spans: []span{{"c0", -10, 10}, {"c1", -1, 1}}, noise: [3]float64{0.1, 1, 10}, ar1: ar1,
			curve: func(x []float64) []float64 {
				return each(volumes, func(i int) float64 { return x[0] + x[1]*float64(i+1) })
			},
		}
	}
	return []trial{
		aslTrial("pCASL, 6 delays × 8", pcasl, 0.6, 2.2, [3]float64{1, 3, 5.5}),
		aslTrial("pCASL, 6 delays × 1", averaged, 0.6, 2.2, [3]float64{0.3, 1, 2}),
		aslTrial("PASL", phantom.PASL(), 0.4, 1.6, [3]float64{1, 3, 5.5}),
		{
			name: "pCASL, 1 delay × 4", flags: "--model asl --tau 1.8 --pld 1.8 --repeats 4", spans: []span{{"ftiss", 4, 14}}, noise: [3]float64{1, 3, 5.5},
			curve: func(x []float64) []float64 {
				return slices.Repeat([]float64{2 * x[0] * 1.65 * math.Exp(-1.8/1.65) * -math.Expm1(-1.8/1.65)}, 4)
			},
		},
		{
			name: "pCASL, `--arterial`", flags: "--model asl --arterial " + strings.Join(pcasl.Flags(), " "), noise: [3]float64{1, 3, 5.5},
			spans: []span{{"ftiss", 4, 14}, {"delttiss", 0.9, 1.8}, {"fblood", 1, 15}, {"deltblood", 0.4, 1.3}},
			curve: func(x []float64) []float64 {
				curve := pcasl.Curve(x[0], x[1], 0)
				for i := range curve {
					left := min(max((x[3]-pcasl.Delays[i/pcasl.Repeats])/0.2+0.5, 0), 1) // of the bolus, whose edge is smooth
					curve[i] += 2 * x[2] * math.Exp(-x[3]/1.65) * left * left * (3 - 2*left)
				}
				return curve
			},
		},
		waterTrial("Multi-echo pCASL", "--labeling pcasl --te 0.01,0.05,0.1,0.2", phantom.Water{}, []float64{0.01, 0.05, 0.1, 0.2}, span{"texch", 0.1, 0.7}),
		waterTrial("Single pass", "--labeling pcasl --exchange spa --capillary-time 1", phantom.Water{Capillary: 1}, []float64{0}, span{"texch", 0.1, 1}),
		waterTrial("Gaussian dispersion", "--labeling pcasl --exchange simple --dispersion gauss", phantom.Water{}, []float64{0}, span{"disp_sd", 0.05, 0.35}),
		waterTrial("Look-Locker PASL", "--labeling pasl --exchange simple --fa 30", phantom.Water{Pulsed: true, Angle: 30, Spacing: 0.3}, []float64{0}),
		{
			name: "Multiphase pCASL", flags: "--model asl --tau 1.8 --pld 1.8 --phases 8 --repeats 2", noise: [3]float64{0.1, 0.3, 0.8},
			spans: []span{{"ftiss", 4, 14}, {"phase", -2.5, 2.5}, {"offset", 100, 200}},
			curve: func(x []float64) []float64 {
				return each(16, func(i int) float64 {
					off := math.Abs(math.Remainder(45*float64(i)-x[1]*180/math.Pi, 360))
					return x[2] - 2*x[0]*1.65*math.Exp(-1.8/1.65)*-math.Expm1(-1.8/1.65)/(1+math.Exp((off-55)/12))
				})
			},
		},
		{
			name: "Inversion recovery", flags: "--model ir --ti 0.05,0.1,0.2,0.4,0.8,1.6,3.2,6.4", noise: [3]float64{2, 8, 20},
			spans: []span{{"t1", 0.5, 3}, {"sig0", 800, 1600}, {"efficiency", 0.85, 1}},
			curve: func(x []float64) []float64 {
				return each(8, func(i int) float64 { return x[1] * math.Abs(1-2*x[2]*math.Exp(-math.Ldexp(0.05, i)/x[0])) })
			},
		},
		dceTrial("Tofts", "tofts", 5, []span{ktrans, ve}, func(x []float64) []float64 { return tofts(x[0], x[1], 0) }),
		dceTrial("Extended Tofts", "etofts", 5, []span{ktrans, ve, vp}, func(x []float64) []float64 { return tofts(x[0], x[1], x[2]) }),
		dceTrial("Patlak", "patlak", 5, []span{{"ktrans", 0, 0.05}, vp}, func(x []float64) []float64 { return tofts(x[0], endless, x[1]) }),
		dceTrial("Uptake", "uptake", 3, capillary[:3], func(x []float64) []float64 { return exchange(append(x, endless)) }),
		dceTrial("2CXM, 3 s frames", "2cxm", 3, capillary, exchange),
		dceTrial("2CXM, 15 s frames", "2cxm", 15, capillary, exchange),
		dceTrial("AATH", "aath", 3, capillary, func(x []float64) []float64 {
			return phantom.AdiabaticCurve(x[0], x[1], x[3], x[2], finePlasma, fineStep)
		}),
		dceTrial("Plasma alone", "plasma", 5, []span{vp}, func(x []float64) []float64 { return tofts(0, endless, x[0]) }),
		dceTrial("`--kinetics auto`", "auto", 5, []span{ktrans, ve, vp}, func(x []float64) []float64 { return tofts(x[0], x[1], x[2]) }),
		{
			name: "No enhancement", flags: "--model dce --kinetics none --baseline 6 --delt 5s --fa 15 --tr 5ms --r1 4.5 --t10 1.4",
			spans: []span{{"sig0", 500, 1500}}, noise: [3]float64{5, 15, 40},
			curve: func(x []float64) []float64 { return slices.Repeat(x, 60) },
		},
		angles("VFA, 5 angles", "2,5,10,15,20", 2, 5, 10, 15, 20),
		angles("VFA, 3 angles", "2,8,15", 2, 8, 15),
		{
			name: "A design of a level and a wave", flags: "--model linear --basis design.txt", spans: []span{{"Parameter_1", 50, 150}, {"Parameter_2", -5, 5}}, noise: [3]float64{0.1, 1, 10},
			curve: func(x []float64) []float64 {
				return each(12, func(i int) float64 { return x[0] + x[1]*math.Sin(float64(i)) })
			},
		},
		line("A line, 8 volumes", "", 8, 0),
		line("A line, AR(1) of 0.3, 40 volumes", "--noise ar1", 40, 0.3),
		line("A line, AR(1) of 0.6, 40 volumes", "--noise ar1", 40, 0.6),
		{
			name: "A formula, `a*exp(-t/T)`", flags: "--model formula --formula a*exp(-t/T) --times times.txt --prior a=0:1000 --prior T=2:2",
			spans: []span{{"a", 50, 150}, {"T", 0.5, 4}}, noise: [3]float64{2, 8, 20},
			curve: func(x []float64) []float64 {
				return each(12, func(i int) float64 { return x[0] * math.Exp(-0.5*float64(i)/x[1]) })
			},
		},
		processTrial(),
	}
}

// The curves of a trial must not come from the model itself, so trials are written by hand, and this asks for them.
func TestEveryModelHasATrialOfItsIntervals(t *testing.T) {
	for _, family := range catalog.Families {
		set, variants := &option.Set{}, []string{""}
		family.Declare(set)
		if kinetics := set.Find("kinetics"); kinetics != nil {
			for _, choice := range kinetics.Describe().Choices {
				variants = append(variants, "--kinetics "+choice+" ")
			}
		}
		for _, variant := range variants {
			flags := "--model " + family.Name + " " + variant
			if !slices.ContainsFunc(trials(), func(c trial) bool { return strings.HasPrefix(c.flags+" ", flags) }) {
				t.Errorf("add a trial to coverage_test.go whose flags begin with %s", flags)
			}
		}
	}
}

// fit draws the truths and the noise, and fits the series.
func (c trial) fit(dir *testkit.Dir, rng *rand.Rand, voxels int, noise float64, flags string) (testkit.Output, [][]float32) {
	truths := make([][]float32, len(c.spans))
	var volumes [][]float32
	for range voxels {
		x := each(len(c.spans), func(i int) float64 { return c.spans[i].lo + rng.Float64()*(c.spans[i].hi-c.spans[i].lo) })
		curve := c.curve(x) // which may choose other truths
		for i := range x {
			truths[i] = append(truths[i], float32(x[i]))
		}
		e := rng.NormFloat64()
		for t, y := range curve {
			if t == len(volumes) {
				volumes = append(volumes, nil)
			}
			e = c.ar1*e + math.Sqrt(1-c.ar1*c.ar1)*rng.NormFloat64()
			volumes[t] = append(volumes[t], float32(y+noise*e))
		}
	}
	dir.Image("data.nii", volumes...)
	return dir.Run("--data data.nii %s %s", c.flags, flags), truths
}

// breadth is the median SD over the root mean square error.
func breadth(out testkit.Output, name string, truth []float32) float64 {
	squares := 0.0
	for v, mean := range out.Map("mean_" + name) {
		squares += math.Pow(float64(mean-truth[v]), 2)
	}
	return math.Sqrt(float64(voxel.Quantile(out.Map("var_"+name), 0.5)) * float64(len(truth)) / squares)
}

func trialFiles(t *testing.T) *testkit.Dir {
	dir := testkit.New(t)
	dir.Columns("aif.txt", each(fineSteps, func(i int) float64 { return float64(i) }), finePlasma)
	dir.Columns("times.txt", each(12, func(i int) float64 { return 0.5 * float64(i) }))
	dir.Columns("design.txt", slices.Repeat([]float64{1}, 12), each(12, func(i int) float64 { return math.Sin(float64(i)) }))
	return dir
}

// knownMisses are the coverages outside the target that docs/performance.md states. They may not get worse.
var knownMisses = map[string]float64{"deltblood": 98.3, "lengthscale": 91.5}

// With -v this prints the table of docs/performance.md.
func TestDefaultIntervalsCoverTheTruth(t *testing.T) {
	if testing.Short() {
		t.Skip("takes long under an emulator")
	}
	const voxels = 2000
	dir := trialFiles(t)
	for _, c := range trials() {
		rng := rand.New(rand.NewPCG(14, 0))
		var byNoise [3]float64
		byParam := make([]float64, len(c.spans))
		for level, noise := range c.noise {
			out, truths := c.fit(dir, rng, voxels, noise, "")
			for i, s := range c.spans {
				covered := 100 * out.Coverage(s.name, truths[i])
				byNoise[level], byParam[i] = byNoise[level]+covered/float64(len(c.spans)), byParam[i]+covered/3
			}
		}
		var params []string
		for i, s := range c.spans {
			params = append(params, fmt.Sprintf("`%s` %.0f", s.name, byParam[i]))
			if stated, known := knownMisses[s.name]; known && math.Abs(byParam[i]-stated) < 0.3 {
				t.Logf("%s: the coverage of %s is %.1f, which misses the target", c.name, s.name, byParam[i])
				continue
			}
			testkit.Within(t, c.name+": the coverage of "+s.name, byParam[i], 92, 98)
		}
		if !slices.ContainsFunc(c.spans, func(s span) bool { return s.name == "lengthscale" }) { // the known miss
			testkit.Within(t, c.name+": the coverage overall", (byNoise[0]+byNoise[1]+byNoise[2])/3, 92, 98)
		}
		t.Logf("| %s | %g, %g, %g | %.0f, %.0f, %.0f | %s |", c.name, c.noise[0], c.noise[1], c.noise[2], byNoise[0], byNoise[1], byNoise[2], strings.Join(params, ", "))
	}
}

func TestASLIntervalsHoldAtEveryArrivalAndAreNotVast(t *testing.T) {
	if testing.Short() {
		t.Skip("takes long under an emulator")
	}
	dir, rng := trialFiles(t), rand.New(rand.NewPCG(14, 1))
	worst, widest := 1.0, 0.0
	short := phantom.PCASL()
	short.Tau = 1.4
	for _, noise := range []float64{1, 3, 5.5} {
		for tenths := 6; tenths <= 22; tenths += 2 {
			arrival := float64(tenths) / 10
			for _, protocol := range []phantom.ASL{phantom.PCASL(), short} {
				c := aslTrial("", protocol, arrival, arrival, [3]float64{})
				c.spans[0].lo, c.spans[0].hi = 10, 10
				out, truths := c.fit(dir, rng, 3000, noise, "")
				flow, time, wide := out.Coverage("ftiss", truths[0]), out.Coverage("delttiss", truths[1]), breadth(out, "ftiss", truths[0])
				if min(flow, time) < 0.87 || wide > 1.8 {
					t.Errorf("noise %g, arrival %g: flow covers %.2f with %.2f times its error, and arrival %.2f", noise, arrival, flow, wide, time)
				}
				worst, widest = min(worst, flow, time), max(widest, wide)
			}
		}
	}
	t.Logf("the worst cell covers %.1f%%, and flow's SD is at most %.2f times its error", 100*worst, widest)
}
