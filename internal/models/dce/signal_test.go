package dce_test

import (
	"math"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// gradientEcho is the signal of a magnetisation of 9000, at a relaxation rate per second.
func gradientEcho(degrees, tr, rate float64) float64 {
	sin, cos := math.Sincos(degrees * math.Pi / 180)
	return 9000 * sin * (1 - math.Exp(-tr*rate)) / (1 - cos*math.Exp(-tr*rate))
}

// firstPass is a plasma curve of 60 frames of 3 s, which is 0 up to the seventh.
func firstPass() []float64 {
	return series(60, func(i float64) float64 { return phantom.ParkerBlood((i-6)/20) / 0.58 })
}

// unsteady is a gain of each frame, whose mean over the baseline is 1 only for --baseline 3-5.
func unsteady(frame int) float64 {
	return []float64{1.3, 1.1, 1.02, 1.01, 0.97, 0.95, 1}[min(frame, 6)]
}

func TestSequenceAndAnInferredT1(t *testing.T) {
	dir, plasma := testkit.New(t), firstPass()
	conc := phantom.ToftsCurve(0.2, ve, vp, plasma, 0.05)
	dir.Columns("aif.txt", plasma)
	dir.Image("signal.nii", testkit.Volumes(1, len(conc), func(_, i int) float64 { return gradientEcho(12*1.15, 0.003, 1/0.9+3.2*conc[i]) })...)
	for flags, also := range map[string]string{"--t10 0.9": "mean_kep", "--t10 1.2 --infer-t10": "mean_t10"} {
		out := dir.Run("--model dce --data signal.nii --delt 3s --fa 12 --tr 3ms --r1 3.2 --b1 1.15 %s", flags+measured)
		for name, want := range map[string]float64{
			"mean_ktrans": 0.2, "mean_ve": ve, "mean_vp": vp, "mean_sig0": gradientEcho(12*1.15, 0.003, 1/0.9),
			also: map[string]float64{"mean_kep": 0.2 / ve, "mean_t10": 0.9}[also],
		} {
			testkit.Near(t, flags+": "+name, out.Map(name)[0], want, 1e-3*want)
		}
	}
}

// The tissue rises by 0.02 mM a second for 30 s from the arrival, and then falls by 0.002. The second
// voxel has a frame above saturation, and the third never rises above its first frame.
func TestModelFreeMapsOfATriangle(t *testing.T) {
	dir := testkit.New(t)
	dir.Columns("aif.txt", firstPass())
	triangle := func(i int) float64 { return max(0, min(0.02*float64(3*i-24), 0.6-0.002*float64(3*i-54))) }
	dir.Image("signal.nii", testkit.Volumes(3, 60, func(v, i int) float64 {
		if v == 1 && i == 30 {
			return 9000
		}
		return unsteady(i) * gradientEcho(15, 0.005, 1/1.4+4.5*triangle(i)*float64(1-v/2))
	})...)
	out := dir.Run("%s --delay 6s --baseline 3-5 --iauc-window 40 --save conc,iauc,peak,ttp", asSignal+measured)
	for name, want := range map[string]float64{"iauc": (0.3*30 + 0.59*10) / 60, "peak": 0.6, "ttp": 0.5} {
		testkit.Near(t, name, out.Map(name)[0], want, 1e-5)
		testkit.Near(t, name+" with a saturated frame", out.Map(name)[1], 0.0, 0)
	}
	testkit.Near(t, "time to a peak in the first frame", out.Map("ttp")[2], -24.0/60, 1e-6)
	testkit.Near(t, "the saturated frame", out.Series("conc")[30][1], 0.0, 0)
	testkit.Near(t, "the frame after it", out.Series("conc")[31][1], triangle(31), 1e-5)
}

func TestFlipAnglesWithRepetitionTimesOfTheirOwn(t *testing.T) {
	dir, angles, trs, t1 := testkit.New(t), []float64{3, 9, 30, 30}, []float64{0.004, 0.005, 0.009, 0.02}, []float64{0.06, 0.4, 1.5, 4.5}
	dir.Image("vfa.nii", testkit.Volumes(len(t1), len(angles), func(v, i int) float64 { return gradientEcho(1.1*angles[i], trs[i], 1/t1[v]) })...)
	out := dir.Run("--model vfa --data vfa.nii --fa 3,9,30,30 --tr 4ms,5ms,9ms,20ms --b1 1.1")
	for v, want := range t1 {
		testkit.Near(t, "T1", out.Map("mean_t1")[v], want, 1e-4*want)
		testkit.Near(t, "sig0", out.Map("mean_sig0")[v], 9000.0, 1)
	}
}
