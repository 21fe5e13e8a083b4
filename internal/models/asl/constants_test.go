package asl_test

import (
	"math"
	"testing"

	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// withWashout is the T1 that gives a tissue another washout than its 0.01/0.9.
func withWashout(t1, washout float64) float64 { return 1 / (1/t1 + washout - 0.01/0.9) }

// With the arrival times known, exact data give both flows only if every constant is the right one.
func TestConstantsOfGreyAndWhiteMatter(t *testing.T) {
	dir, times, taus := testkit.New(t), []float64{1.2, 1.6, 2, 2.6, 3.4}, []float64{1, 1, 1.4, 1.4, 1.8}
	for _, c := range []struct {
		flags                        string
		grey, white, t1b, lambda, by float64
	}{
		{"", 1.3, 1.1, 1.65, 0.9, 0},
		{"--t1 1.6 --t1wm 0.8 --t1b 2", 1.6, 0.8, 2, 0.9, 0},
		{"--lambda 0.3", withWashout(1.3, 0.01/0.3), withWashout(1.1, 0.01/0.3), 1.65, 0.3, 0},
		{"--lambdawm 0.2", 1.3, withWashout(1.1, 0.003/0.2), 1.65, 0.9, 0},
		{"--infer-t1 --fix t1=1.6 --fix t1wm=0.8 --fix t1b=2", 1.6, 0.8, 2, 0.9, 0},
		{"--infer-tau --fix tau=0.8", 1.3, 1.1, 1.65, 0.9, -0.2},
	} {
		dir.Image("diff.nii", testkit.Volumes(1, len(times), func(_, i int) float64 {
			return 0.6*10*tissue{false, 0.7, taus[i] + c.by, c.grey, c.t1b}.at(times[i]) + 0.3*4*tissue{false, 1.4, taus[i] + c.by, c.white, c.t1b}.at(times[i])
		})...)
		out := dir.Run("--model asl --data diff.nii --labeling pcasl --ti 1.2,1.6,2,2.6,3.4 --tau 1,1,1.4,1.4,1.8 --pvgm 0.6 --pvwm 0.3 "+
			"--fix delttiss=0.7 --fix deltwm=1.4 --m0 1000 --save pvgm,pvwm %s", c.flags)
		for name, want := range map[string]float64{"mean_ftiss": 10, "mean_fwm": 4, "mean_cbfwm": 6000 * c.lambda * 4 / 850, "pvgm": 0.6, "pvwm": 0.3} {
			testkit.Near(t, c.flags+": "+name, out.Map(name)[0], want, 1e-4*want)
		}
	}
}

// The slices put the times on both edges of the bolus, and before, within and after it.
func TestArterialCurve(t *testing.T) {
	const slices, arrival, tau = 8, 0.6, 0.9
	dir, times := testkit.New(t), []float64{0.45, 1, 1.35, 2}
	dir.Grid = nifti.NewGrid([3]int{1, 1, slices}, [3]float64{3, 3, 3})
	edge := func(since float64) float64 {
		x := min(max(since/0.2+0.5, 0), 1)
		return x * x * (3 - 2*x)
	}
	for labeling, pulsed := range map[string]bool{"pcasl": false, "pasl": true} {
		artery := func(v, i int) float64 {
			now, decayed := times[i]+0.04*float64(v), arrival
			if pulsed {
				decayed = now
			}
			return 2 * math.Exp(-decayed/1.65) * (edge(now-arrival) - edge(now-arrival-tau))
		}
		dir.Image("diff.nii", testkit.Volumes(slices, len(times), func(v, i int) float64 {
			return 15*artery(v, i) + 10*tissue{pulsed, 1.1, tau, 1.3, 1.65}.at(times[i]+0.04*float64(v))
		})...)
		out := dir.Run("--model asl --data diff.nii --labeling %s --ti 0.45,1,1.35,2 --tau 0.9 --slicedt 40ms --arterial --fix delttiss=1.1 --fix deltblood=0.6 --save aif", labeling)
		for v := range slices {
			testkit.Near(t, labeling+": fblood", out.Map("mean_fblood")[v], 15.0, 1e-3)
			for i := range times {
				testkit.Near(t, labeling+": aif", out.Series("aif")[i][v], artery(v, i), 1e-5)
			}
		}
	}
}

func TestControlLevelOfARawSeries(t *testing.T) {
	dir := testkit.New(t)
	label := func(tau, t float64) float64 { return 12 * tissue{false, 0.5, tau, 1.3, 1.65}.at(t) }
	first, second, third := label(0.6, 2.1), label(0.6, 1.5), label(0.6, 0.9)
	dir.Text("whole.txt", "1 -1 -1 -1\n1 1 -1 1\n1 -1 1 1\n1 1 1 -1") // its first column encodes nothing
	for flags, taken := range map[string][]float64{
		"--iaf tc --pld 0.3,0.9,1.5":             {third, 0, second, 0, first, 0},
		"--iaf ct --pld 0.3,0.9,1.5 --exclude 3": {0, third, 500, second, 0, first},
		"--hadamard 4 --pld 0.3":                 {0, first + third, second + third, first + second},
		"--hadamard whole.txt --pld 0.3":         {first + second + third, second, first, third},
		"--hadamard 4 --pld 0.3,0.9 --repeats 2,1 --ibf rpt": {
			0, first + third, second + third, first + second,
			0, label(0.6, 2.7) + second, first + second, label(0.6, 2.7) + first,
			0, first + third, second + third, first + second,
		},
	} {
		dir.Image("raw.nii", testkit.Volumes(1, len(taken), func(_, i int) float64 { return 900 - taken[i] })...)
		out := dir.Run("--model asl --data raw.nii --tau 0.6 --save control %s", flags)
		testkit.Near(t, flags+": control", out.Map("control")[0], 900.0, 0.01)
		testkit.Near(t, flags+": ftiss", out.Map("mean_ftiss")[0], 12.0, 0.01)
	}
}

func TestSimulatedPairsDifferByTheCurve(t *testing.T) {
	out := testkit.New(t).Run("simulate --model asl --iaf tc --pld 0.3,1.5 --tau 1 --param ftiss=12 --param delttiss=0.5 --shape 1,1,1")
	raw := testkit.Read(t, out.Dir)
	for i, time := range []float64{1.3, 2.5} {
		testkit.Near(t, "control − label", raw[2*i+1][0]-raw[2*i][0], 12*tissue{false, 0.5, 1, 1.3, 1.65}.at(time), 1e-4)
	}
}
