package dce_test

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/integrate/quad"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

func georgiouBlood(t float64) float64 {
	passes := 0.0
	for n := 0.0; 0.128556*n < t; n++ {
		passes += distuv.Gamma{Alpha: 6.267 * (n + 1), Beta: 1 / 0.032079}.Prob(t - 0.128556*n)
	}
	return passes * (0.3743*math.Exp(-0.11269*t) + 0.33119*math.Exp(-1.1745*t) + 10.061*math.Exp(-16.02*t))
}

func ortonPlasma(ab, mub, ag, mug float64) func(t float64) float64 {
	return func(t float64) float64 {
		end := min(max(t, 0), 2*math.Pi/mub)
		bolus := func(s float64) float64 { return ab * (1 - math.Cos(mub*s)) }
		return bolus(end) + quad.Fixed(func(s float64) float64 { return bolus(s) * ag * math.Exp(-mug*(t-s)) }, 0, end, 12, quad.Legendre{}, 0)
	}
}

// Patlak's curve is the plasma curve plus its integral, so its fit shows the scale and the shape of both.
func TestPopulationCurvesAndTheirOptions(t *testing.T) {
	const frames, step, ktrans = 66, 1.0 / 6, 0.05
	dir := testkit.New(t)
	for _, c := range []struct {
		flags        string
		delay, scale float64
		curve        func(t float64) float64
	}{
		{"parker", 0.4, 1 / 0.58, phantom.ParkerBlood},
		{"parker --aif-dose 0.05 --aif-hct 0.3", 0.4, 0.5 / 0.7, phantom.ParkerBlood},
		{"parker", -0.3, 1 / 0.58, phantom.ParkerBlood},
		{"parker --infer-delay", 0.4, 1 / 0.58, phantom.ParkerBlood},
		{"georgiou --aif-dose 0.25 --aif-hct 0.5", 0.4, 2.5 / 0.5, georgiouBlood},
		{"orton --aif-dose 0.2 --aif-hct 0.3", 0.4, 2, ortonPlasma(2.84, 22.8, 1.36, 0.171)},
		{"orton --aif-ab 4 --aif-mub 15 --aif-ag 0.9 --aif-mug 0.3", 0.4, 1, ortonPlasma(4, 15, 0.9, 0.3)},
	} {
		plasma, area, reached := func(t float64) float64 { return c.scale * c.curve(t-c.delay) }, 0.0, c.delay
		dir.Image("conc.nii", testkit.Volumes(1, frames, func(_, i int) float64 {
			now := step * float64(i)
			if now > reached {
				area, reached = area+quad.Fixed(plasma, reached, now, 12, quad.Legendre{}, 0), now
			}
			return ktrans*area + vp*plasma(now)
		})...)
		out := dir.Run("--model dce --input conc --data conc.nii --delt 10s --kinetics patlak --delay %v --aif %s", c.delay, c.flags)
		testkit.Near(t, c.flags+": Ktrans", out.Map("mean_ktrans")[0], ktrans, 0.002*ktrans)
		testkit.Near(t, c.flags+": vp", out.Map("mean_vp")[0], vp, 0.002*vp)
		saved := savedCurve(t, out)
		for i := 1; i < len(saved.Times); i++ {
			if saved.Times[i] < c.delay+1e-6 { // Parker's curve begins with a step
				continue
			}
			testkit.Near(t, c.flags+": saved curve", saved.Values[i], plasma(saved.Times[i]), 1e-5)
			testkit.Near(t, c.flags+": between its samples", (saved.Values[i-1]+saved.Values[i])/2, plasma((saved.Times[i-1]+saved.Times[i])/2), 0.005*slices.Max(saved.Values))
		}
	}
}

func TestBloodSignalIsConvertedWithItsOwnConstants(t *testing.T) {
	dir, plasma := testkit.New(t), firstPass()
	blood := func(b1 float64) []float64 {
		return series(len(plasma), func(i float64) float64 {
			return unsteady(int(i)) * gradientEcho(25*b1, 0.004, 1/1.9+3.7*0.7*plasma[int(i)])
		})
	}
	dir.Columns("blood.txt", blood(1.2))
	dir.Image("artery.nii", []float32{1, 0})
	dir.Image("signal.nii", testkit.Volumes(2, len(plasma), func(v, i int) float64 {
		return []float64{blood(0.9)[i], gradientEcho(25*0.9, 0.004, 1/1.1+3.7*vp*plasma[i])}[v]
	})...)
	for _, source := range []string{"--aif signal --aif-data blood.txt --aif-b1 1.2", "--aif-mask artery.nii"} {
		out := dir.Run("--model dce --data signal.nii --delt 3s --fa 25 --tr 4ms --r1 3.7 --t10 1.1 --b1 0.9 --aif-t1 1.9 --aif-hct 0.3 --baseline 3-5 %s", source)
		for i, got := range savedCurve(t, out).Values[6:] {
			testkit.Near(t, source+": plasma", got, plasma[6+i], 1e-4)
		}
		testkit.Near(t, source+": vp", out.Map("mean_vp")[1], vp, 1e-3)
	}
}

// The frames begin long after the plasma curve, on its grid or off it. That curve is a ramp until 300 s,
// so the integral of its delayed copy is a parabola and then a line.
func TestAnInferredDelayOnALaterClock(t *testing.T) {
	dir, delays := testkit.New(t), []float64{-2.9, -1.03, 0.27}
	dir.Columns("aif.txt", series(49, func(i float64) float64 { return 12 + 6*i }), series(49, func(i float64) float64 { return 0.1 * i }))
	dir.Image("delay.nii", testkit.Values(len(delays), func(v int) float64 { return delays[v] }))
	for _, step := range []float64{12, 12.5} {
		frames := series(18, func(i float64) float64 { return 90 + step*i })
		dir.Columns("times.txt", frames)
		dir.Image("conc.nii", testkit.Volumes(len(delays), len(frames), func(v, i int) float64 {
			since := (frames[i]-12)/60 - delays[v]
			level := min(since, 4.8)
			return 0.05*level*(since-level/2) + vp*level
		})...)
		out := dir.Run("--model dce --input conc --data conc.nii --times times.txt --kinetics patlak --infer-delay --fix delay=delay.nii %s", measured)
		for v := range delays {
			testkit.Near(t, "Ktrans", out.Map("mean_ktrans")[v], 0.05, 1e-5)
			testkit.Near(t, "vp", out.Map("mean_vp")[v], vp, 1e-5)
		}
	}
}

// Uneven frames begin after the injection, and the delay takes the last ones beyond the end of the series.
func TestAPopulationCurveReachesBeyondTheFrames(t *testing.T) {
	dir, frames := testkit.New(t), series(16, func(i float64) float64 { return 40 + 4*i + 0.3*i*i })
	plasma := ortonPlasma(2.84, 22.8, 1.36, 0.171)
	dir.Columns("times.txt", frames)
	for flags, delay := range map[string]float64{"": 0.25, "--infer-delay --fix delay=-0.7": -0.7} {
		dir.Image("conc.nii", testkit.Volumes(1, len(frames), func(_, i int) float64 {
			since := frames[i]/60 - delay
			return 0.05*quad.Fixed(plasma, 0, since, 100, quad.Legendre{}, 0) + vp*plasma(since)
		})...)
		out := dir.Run("--model dce --input conc --data conc.nii --times times.txt --kinetics patlak --aif orton --delay 15s %s", flags)
		testkit.Near(t, flags+": Ktrans", out.Map("mean_ktrans")[0], 0.05, 1e-4)
		testkit.Near(t, flags+": vp", out.Map("mean_vp")[0], vp, 1e-4)
	}
}

// The tissue peaks in frame 15, so its time to peak shows where the input function is taken to rise.
func TestTheRiseOfANoisyInputFunction(t *testing.T) {
	dir, pass := testkit.New(t), []float64{2, 6, 3, 2, 1.5, 1.4, 1.3, 1.2, 1.1, 1, 1, 1}
	dir.Image("conc.nii", testkit.Volumes(1, 8+len(pass), func(_, i int) float64 { return max(0, 0.6-0.1*math.Abs(float64(i-15))) })...)
	for _, baseline := range [][]float64{
		{0, 0, 0, 0, 0, 0, 0.025, 0.035},           // after frame 6 it is above half a percent of its peak
		{0.2, 0.3, 0.1, 0.2, 0.3, 0.1, 0.45, 0.55}, // or above three times its scatter
	} {
		dir.Columns("aif.txt", slices.Concat(baseline, pass))
		testkit.Near(t, "ttp", dir.Run("%s --save ttp", asConc+measured).Map("ttp")[0], 0.05*(15-6), 1e-6)
	}
}
