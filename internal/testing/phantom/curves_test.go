package phantom

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/integrate/quad"

	"github.com/vbimage/vbimage/internal/testing/expect"
)

func integral(f func(float64) float64, from, to float64) float64 {
	if to <= from {
		return 0
	}
	return quad.Fixed(f, from, to, 20, nil, 0)
}

func TestTissueIsDeliveryConvolvedWithResidue(t *testing.T) {
	equalRates, nearlyEqual := PASL(), PASL()
	equalRates.T1Blood = 1 / (1/equalRates.T1 + outflow)
	nearlyEqual.T1Blood = equalRates.T1Blood + 1e-12
	for name, a := range map[string]ASL{"pCASL": PCASL(), "PASL": PASL(), "equal rates": equalRates, "nearly equal": nearlyEqual} {
		for _, arrival := range []float64{0, 0.5, 1.3, 2} {
			for now := 0.0; now < 5; now += 0.125 {
				want := 2 * 7 * integral(func(s float64) float64 {
					inBlood := arrival
					if a.Pulsed {
						inBlood = s
					}
					return math.Exp(-inBlood/a.T1Blood) * math.Exp(-(now-s)*0.01/0.9) * math.Exp(-(now-s)/a.T1)
				}, arrival, min(now, arrival+a.Tau))
				expect.Near(t, name, a.Tissue(7, arrival, now), want, 1e-12)
			}
		}
	}
}

func TestCurveFollowsDelaysRepeatsAndSlices(t *testing.T) {
	a := ASL{Delays: []float64{1, 2}, Tau: 1.5, Repeats: 2, SliceDT: 0.125, T1: 1.3, T1Blood: 1.65}
	for _, tt := range []struct {
		pulsed      bool
		early, late float64
		flag        string
	}{{false, 2.875, 3.875, "--pld"}, {true, 1.375, 2.375, "--ti"}} {
		a.Pulsed = tt.pulsed
		early, late := a.Tissue(5, 1, tt.early), a.Tissue(5, 1, tt.late)
		if got, want := a.Curve(5, 1, 3), []float64{early, early, late, late}; !slices.Equal(got, want) {
			t.Errorf("curve is %v, want %v", got, want)
		}
		if got, want := a.Flags(), []string{"--tau", "1.5", tt.flag, "1,2", "--repeats", "2", "--slicedt", "0.125"}; !slices.Equal(got, want) {
			t.Errorf("flags are %v, want %v", got, want)
		}
	}
}

// convolved integrates a response against a plasma curve that is linear between its samples.
func convolved(response func(float64) float64, plasma []float64, step float64, frame int) (sum float64) {
	for i := range frame {
		sum += integral(func(s float64) float64 {
			return (plasma[i] + (plasma[i+1]-plasma[i])*s/step) * response(float64(frame-i)*step-s)
		}, 0, step)
	}
	return sum
}

var bolus = []float64{0.5, 0, 3, 10, 4, 2, 2.5, 1.5, 1.2, 1, 1, 0.9}

func TestToftsCurveIsItsConvolution(t *testing.T) {
	for _, p := range []struct{ ktrans, ve, vp, step float64 }{{0.02, 0.6, 0.1, 0.05}, {0.6, 0.1, 0.005, 0.05}, {2, 0.05, 0, 0.3}} {
		response := func(t float64) float64 { return p.ktrans * math.Exp(-p.ktrans*t/p.ve) }
		for i, got := range ToftsCurve(p.ktrans, p.ve, p.vp, bolus, p.step) {
			expect.Near(t, "concentration", got, convolved(response, bolus, p.step, i)+p.vp*bolus[i], 1e-7)
		}
	}
}

func TestExchangeCurveIsItsConvolution(t *testing.T) {
	for _, p := range []struct{ fp, ps, ve, vp, step float64 }{{0.2, 0.03, 0.4, 0.15, 0.05}, {0.8, 0.2, 0.1, 0.04, 0.05}, {1, 0.5, 0.2, 0.02, 0.2}} {
		// The response is two exponentials that start at fp and enclose the volume ve + vp.
		sum, product := (p.fp+p.ps)/p.vp+p.ps/p.ve, p.fp*p.ps/(p.vp*p.ve)
		fast := (sum + math.Sqrt(sum*sum-4*product)) / 2
		slow := product / fast
		share := ((p.ve+p.vp)/p.fp - 1/fast) / (1/slow - 1/fast)
		response := func(t float64) float64 { return p.fp * (share*math.Exp(-slow*t) + (1-share)*math.Exp(-fast*t)) }
		for i, got := range ExchangeCurve(p.fp, p.ps, p.ve, p.vp, bolus, p.step) {
			expect.Near(t, "concentration", got, convolved(response, bolus, p.step, i), 1e-7)
		}
	}
}

func TestParkerBlood(t *testing.T) {
	expect.Near(t, "blood before the injection", ParkerBlood(-0.01), 0, 0)
	expect.Near(t, "the first pass", ParkerBlood(0.17046), 6.07, 0.005)
	expect.Near(t, "the second pass", ParkerBlood(0.365), 1.023, 0.0005)
	expect.Near(t, "the washout", ParkerBlood(5), 0.4522, 0.00005)
}

func TestSignalIsTheSteadyStateOfRepeatedPulses(t *testing.T) {
	steady := func(conc float64) float64 {
		mz := 1.0
		for range 2000 {
			mz = 1 - (1-mz*math.Cos(FlipDegrees*math.Pi/180))*math.Exp(-TR*(1/T10+Relaxivity*conc))
		}
		return mz
	}
	for _, conc := range []float64{0, 0.1, 1, 10} {
		expect.Near(t, "signal", SpoiledGradientEcho(conc), Baseline*steady(conc)/steady(0), 1e-8)
	}
}
