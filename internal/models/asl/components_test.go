package asl_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/vbimage/vbimage/internal/testing/testkit"
)

func TestDispersedCurvesMatchNumericalIntegration(t *testing.T) {
	if testing.Short() {
		t.Skip("takes long under an emulator")
	}
	dir, times := testkit.New(t), []float64{0.5, 0.9, 1.3, 1.9, 2.4, 3.2}
	for _, c := range []struct{ s, p float64 }{{7.4, 0.1}, {2, 0.01}, {30, 0.3}} {
		kernel := distuv.Gamma{Alpha: 1 + c.s*c.p, Beta: c.s}
		for labeling, pulsed := range map[string]bool{"pcasl": false, "pasl": true} {
			out := dir.Run("simulate --model asl --labeling %s --ti 0.5,0.9,1.3,1.9,2.4,3.2 --tau 1.2 --dispersion gamma --arterial --shape 1,1,1 %s", labeling,
				testkit.Each("--param", fmt.Sprintf("ftiss=10 delttiss=0.8 fblood=4 deltblood=0.4 disp_s=%v disp_p=%v", c.s, c.p)))
			for i, got := range testkit.Read(t, out.Dir) {
				const step = 2e-4
				want := 0.0
				for u := 0.0; u < times[i]; u += step {
					signal, arrival := 10*tissue{pulsed, 0.8 + u + step/2, 1.2, 1.3, 1.65}.at(times[i]), 0.4+u+step/2
					if arrival < times[i] && times[i] < arrival+1.2 {
						decayed := arrival
						if pulsed {
							decayed = times[i]
						}
						signal += 4 * 2 * math.Exp(-decayed/1.65)
					}
					want += signal * (kernel.CDF(u+step) - kernel.CDF(u))
				}
				testkit.Near(t, fmt.Sprint(labeling, c, times[i]), got[0], want, 5e-4)
			}
		}
	}
}

// Each volume is built from its own train of labelled sub-boli, by integration.
func TestHadamardSeries(t *testing.T) {
	const voxels = 20
	dir, durations := testkit.New(t), []float64{1.2, 0.6, 0.3}
	arrival := testkit.Values(voxels, func(v int) float64 { return 0.45 + 0.035*float64(v) })
	dir.Text("matrix.txt", "-1 -1 -1\n1 -1 1\n-1 1 1\n1 1 -1")
	for encoding, labelled := range map[string][4]string{"4": {"...", "L.L", ".LL", "LL."}, "matrix.txt": {"LLL", ".L.", "L..", "..L"}} {
		dir.Image("encoded.nii", testkit.Volumes(voxels, 8, func(v, i int) float64 {
			signal, left := 900.0, 2.1+0.3
			for k, tau := range durations {
				if labelled[i%4][k] == 'L' {
					signal -= 12 * tissue{false, float64(arrival[v]), tau, 1.3, 1.65}.at(left)
				}
				left -= tau
			}
			return signal
		})...)
		out := dir.Run("--model asl --data encoded.nii --hadamard %s --tau 1.2,0.6,0.3 --pld 0.3", encoding)
		for v, want := range arrival {
			testkit.Near(t, "ftiss", out.Map("mean_ftiss")[v], 12.0, 0.005)
			testkit.Near(t, "delttiss", out.Map("mean_delttiss")[v], want, 0.001)
		}
	}
	dir.Text("matrix.txt", "1 1\n1 -1\n-1 1\n1 1")
	dir.Refuse("--model asl --data encoded.nii --hadamard matrix.txt --tau 1 --pld 0.3", "not a Hadamard")
	dir.Refuse("--model asl --data encoded.nii --hadamard 16 --tau 0.2 --pld 0.3", "8 encoded volumes")
}

// Just before a sub-bolus ends, the posterior has a false peak, which a fit from earlier meets first.
func TestAFitDoesNotRestBeforeAKink(t *testing.T) {
	dir := testkit.New(t)
	arrival := testkit.Values(1000, func(v int) float64 { return 0.3 + 0.002*float64(v) })
	dir.Image("arrival.nii", arrival)
	const model = "--model asl --hadamard 8 --tau 0.4 --pld 0.2 --repeats 2"
	data := dir.Run("simulate %s --param ftiss=10 --param delttiss=arrival.nii --noise-sd 0.001", model).Dir
	for v, got := range dir.Run("%s --data %s", model, data).Map("mean_delttiss") {
		testkit.Near(t, "delttiss", got, arrival[v], 0.002)
	}
}

func TestArteryIsFoundOnlyWhereItIs(t *testing.T) {
	if testing.Short() {
		t.Skip("takes long under an emulator")
	}
	const voxels = 1000
	dir, rng := testkit.New(t), rand.New(rand.NewPCG(5, 0))
	dir.Image("diff.nii", testkit.Volumes(voxels, 48, func(v, i int) float64 {
		delay := 0.25 * float64(1+i/8)
		signal := 10*tissue{false, 1.2, 1.8, 1.3, 1.65}.at(1.8+delay) + rng.NormFloat64()
		if v < voxels/2 && delay < 0.62 {
			signal += 2 * 20 * math.Exp(-0.62/1.65)
		}
		return signal
	})...)
	out := dir.Run("%s --tau 1.8 --data diff.nii --arterial --m0 900 --m0-tr 100", sixDelays)
	median := func(name string, from int) float64 {
		return testkit.Median(voxels/2, func(v int) float64 { return float64(out.Map(name)[from+v]) })
	}
	// The bolus ends somewhere between two delays, and the label decays by 8% in half that interval.
	testkit.Near(t, "fblood", median("mean_fblood", 0), 20.0, 0.08*20)
	testkit.Near(t, "abv", median("mean_abv", 0), 100*median("mean_fblood", 0)/850, 1e-4)
	testkit.Near(t, "deltblood", median("mean_deltblood", 0), 0.62, 0.06)
	testkit.Near(t, "ftiss under an artery", median("mean_ftiss", 0), 10.0, math.Sqrt(median("var_ftiss", 0)))
	testkit.Near(t, "fblood elsewhere", median("mean_fblood", voxels/2), 0.0, 0.01)
	testkit.Near(t, "ftiss elsewhere", median("mean_ftiss", voxels/2), 10.0, 0.1)
}

func TestRealArteries(t *testing.T) {
	data := testkit.Public(t, "asl-multi-delay-diff")
	out := testkit.New(t).Run("%s --tau 1.4 --slicedt 0.0452 --arterial --data %s/diff.nii.gz --mask %[2]s/mask.nii.gz", sixDelays, data)
	theirs, sd := testkit.Read(t, filepath.Join(data, "fabber/arterial/mean_fblood"))[0], testkit.Read(t, filepath.Join(data, "fabber/arterial/std_fblood"))[0]
	var ratios, elsewhere []float64
	for v, ours := range out.Map("mean_fblood") {
		if theirs[v] > 5*sd[v] {
			ratios = append(ratios, float64(ours/theirs[v]))
		} else if sd[v] > 0 {
			elsewhere = append(elsewhere, float64(ours))
		}
	}
	testkit.Near(t, "ratio to Fabber in its vessels", testkit.Median(len(ratios), func(i int) float64 { return ratios[i] }), 1.0, 0.05)
	testkit.Near(t, "median elsewhere", testkit.Median(len(elsewhere), func(i int) float64 { return elsewhere[i] }), 0.0, 0.01)
}

func TestPartialVolumeCorrection(t *testing.T) {
	if testing.Short() {
		t.Skip("takes long under an emulator")
	}
	const side, voxels = 14, 14 * 14 * 4
	dir, rng := newDir(t, side, side, 4), rand.New(rand.NewPCG(6, 0))
	grey := testkit.Values(voxels, func(v int) float64 { return 0.55 + 0.35*math.Sin(float64(v%side))*math.Cos(float64(v/side)/1.5) })
	flow := testkit.Values(voxels, func(v int) float64 { return 9 + 2*float64(v%side)/side })
	dir.Image("grey.nii", testkit.Values(voxels, func(v int) float64 { return 100 * float64(grey[v]) }))
	dir.Image("white.nii", testkit.Values(voxels, func(v int) float64 { return 0.9 - float64(grey[v]) }))
	dir.Image("diff.nii", testkit.Volumes(voxels, 48, func(v, i int) float64 {
		time := 1.8 + 0.25*float64(1+i/8)
		return float64(grey[v]*flow[v])*tissue{false, 1.1, 1.8, 1.3, 1.65}.at(time) +
			(0.9-float64(grey[v]))*3*tissue{false, 1.55, 1.8, 1.1, 1.65}.at(time) + rng.NormFloat64()
	})...)
	const fit = sixDelays + " --tau 1.8 --data diff.nii"
	corrected := dir.Run(fit + " --pvgm grey.nii --pvwm white.nii")
	testkit.Within(t, "error of the plain fit", dir.Run(fit).MedianError("ftiss", flow), 0.25, 1)
	testkit.Within(t, "error of grey matter flow", corrected.MedianError("ftiss", flow), 0, 0.03)
	testkit.Within(t, "error of white matter flow", corrected.MedianError("fwm", testkit.Values(voxels, func(int) float64 { return 3 })), 0, 0.15)
	corrected.Says("percent")
	if len(corrected.Run().Warnings) != 0 {
		t.Errorf("warnings: %v", corrected.Run().Warnings)
	}
	dir.Refuse(fit+" --pvgm grey.nii", "--pvwm")
	dir.Run(fit + " --pvgm 0.9 --pvwm 0.8 --curve consensus").Says("more than 1")
}

func TestInferredDurationAndAT1Map(t *testing.T) {
	if testing.Short() {
		t.Skip("takes long under an emulator")
	}
	const voxels = 1000
	dir, rng := testkit.New(t), rand.New(rand.NewPCG(7, 0))
	t1, tau := testkit.Values(voxels, func(v int) float64 { return 1 + float64(v)/1500 }), testkit.Values(voxels, func(v int) float64 { return 0.7 + float64(v%11)/20 })
	dir.Image("t1.nii", t1)
	dir.Image("diff.nii", testkit.Volumes(voxels, 36, func(v, i int) float64 {
		return 20*tissue{true, 0.65, float64(tau[v]), float64(t1[v]), 1.65}.at(0.3*float64(1+i/4)) + 0.1*rng.NormFloat64()
	})...)
	const fit = "--model asl --data diff.nii --ti 0.3,0.6,0.9,1.2,1.5,1.8,2.1,2.4,2.7 --tau 1 --infer-tau --t1 t1.nii"
	for _, flags := range []string{"", " --infer-t1"} {
		out := dir.Run("%s", fit+flags)
		testkit.Within(t, "error of the duration", out.MedianError("tau", tau), 0, 0.01)
		testkit.Within(t, "coverage of the duration", out.Coverage("tau", tau), 0.88, 1)
	}
}

// An arterial bolus whose end falls on a delay is seen only by a scan that steps within its edge.
func TestArteryIsFoundAtAnyArrival(t *testing.T) {
	if testing.Short() {
		t.Skip("takes long under an emulator")
	}
	for _, noise := range []float64{2, 0.2} { // the less noise, the more a wrong mode costs
		testArteryAtAnyArrival(t, noise)
	}
}

func testArteryAtAnyArrival(t *testing.T, noise float64) {
	const voxels = 600
	dir, rng := testkit.New(t), rand.New(rand.NewPCG(7, 0))
	clean := testkit.Volumes(voxels, 48, func(v, i int) float64 {
		delay, arrival := 0.25*float64(1+i/8), 0.4+0.6*float64(v)/voxels
		x := min(max((arrival-delay)/0.2+0.5, 0), 1)
		return 10*tissue{false, 0.9 + 0.1*float64(v%9), 1.4, 1.3, 1.65}.at(1.4+delay) + 2*30*math.Exp(-arrival/1.65)*x*x*(3-2*x)
	})
	data := testkit.Volumes(voxels, 48, func(v, i int) float64 { return float64(clean[i][v]) + noise*rng.NormFloat64() })
	dir.Image("diff.nii", data...)
	residuals := dir.Run("%s --tau 1.4 --data diff.nii --arterial --save residuals", sixDelays).Series("residuals")
	testkit.Within(t, "voxels 5 nats worse than the truth", testkit.Fraction(voxels, func(v int) bool {
		excess := 0.0
		for i := range data {
			excess += math.Pow(float64(residuals[i][v]), 2) - math.Pow(float64(data[i][v]-clean[i][v]), 2)
		}
		return excess/(2*noise*noise) > 5
	}), 0, 0.02)
}

// Here the edge of the arterial bolus falls on a delay, midway between two points of its scan.
func TestArteryDoesNotHideLateTissue(t *testing.T) {
	const voxels, arrival = 400, 0.785
	dir, rng := testkit.New(t), rand.New(rand.NewPCG(8, 0))
	dir.Image("diff.nii", testkit.Volumes(voxels, 48, func(_, i int) float64 {
		delay := 0.25 * float64(1+i/8)
		x := min(max((arrival-delay)/0.2+0.5, 0), 1)
		return 14*tissue{false, 1.4, 1.8, 1.3, 1.65}.at(1.8+delay) + 2*30*math.Exp(-arrival/1.65)*x*x*(3-2*x) + rng.NormFloat64()
	})...)
	found := dir.Run("%s --tau 1.8 --data diff.nii --arterial", sixDelays).Map("mean_delttiss")
	testkit.Within(t, "voxels in an early mode", testkit.Fraction(voxels, func(v int) bool { return found[v] < 1.1 }), 0, 0.02)
}
