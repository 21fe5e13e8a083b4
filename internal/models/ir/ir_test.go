package ir_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

const t1, level, spacing, volumes = 1.2, 1000, 0.3, 8

const flags = "--model ir --data data.nii --ti 0.3,0.6,0.9,1.2,1.5,1.8,2.1,2.4 "

// relax lets the longitudinal magnetisation recover for some seconds.
func relax(magnetisation, seconds float64) float64 {
	return level - (level-magnetisation)*math.Exp(-seconds/t1)
}

// A wrong slice time is taken up by the efficiency, so that is where it shows.
func TestLaterSlicesHaveRecoveredFurther(t *testing.T) {
	const slices, slicedt, efficiency = 4, 0.06, 0.9
	dir := testkit.New(t)
	dir.Grid = nifti.NewGrid([3]int{1, 1, slices}, [3]float64{1, 1, 1})
	for preparation, start := range map[string]float64{"": level * (1 - 2*efficiency), "--saturation": level * (1 - efficiency)} {
		dir.Image("data.nii", testkit.Volumes(slices, volumes, func(slice, i int) float64 {
			return math.Abs(relax(start, spacing*float64(i+1)+slicedt*float64(slice)))
		})...)
		out := dir.Run(flags+"--slicedt %g %s", slicedt, preparation)
		for slice := range slices {
			testkit.Near(t, preparation+" T1", out.Map("mean_t1")[slice], t1, 1e-3)
			testkit.Near(t, preparation+" efficiency", out.Map("mean_efficiency")[slice], efficiency, 1e-3)
		}
	}
}

func TestLookLockerGivesTheT1AndLevelWithoutItsPulses(t *testing.T) {
	const degrees = 25
	dir, magnetisation := testkit.New(t), -float64(level)
	dir.Image("data.nii", testkit.Volumes(1, volumes, func(_, _ int) float64 {
		before := relax(magnetisation, spacing)
		magnetisation = before * math.Cos(degrees*math.Pi/180)
		return math.Abs(before)
	})...)
	out := dir.Run(flags+"--fa %d", degrees)
	testkit.Near(t, "T1", out.Map("mean_t1")[0], t1, 1e-3)
	testkit.Near(t, "sig0", out.Map("mean_sig0")[0], float64(level), 1)
}

// series writes an image and a sidecar for each time. Keys may be nil.
func series(dir *testkit.Dir, suffix string, times []float64, signal func(i int) float64, keys func(i int) string) {
	for i, ti := range times {
		stem, more := fmt.Sprint("ir_", i, suffix), ""
		if keys != nil {
			more = ", " + keys(i)
		}
		dir.Image(stem+".nii", testkit.Values(2, func(int) float64 { return signal(i) }))
		dir.Text(stem+".json", fmt.Sprintf(`{"InversionTime": %v%s}`, ti, more))
	}
}

const fitFiles = "--model ir --data ir_*.nii"

var usualTimes = []float64{0.05, 0.2, 0.5, 1, 2, 4}

func plain(i int) float64 { return relax(-0.9*level, usualTimes[i]) }

func all(keys string) func(int) string { return func(int) string { return keys } }

func checkT1(t *testing.T, what string, out testkit.Output, tolerance float64) {
	t.Helper()
	testkit.Near(t, what, out.Map("mean_t1")[0], t1, tolerance)
	if warnings := out.Run().Warnings; len(warnings) > 0 {
		t.Errorf("%s: %q", what, warnings)
	}
}

func TestOnlyOneComponentIsFitted(t *testing.T) {
	dir, magnitude := testkit.New(t), func(i int) float64 { return math.Abs(plain(i)) }
	series(dir, "_ph", usualTimes, func(i int) float64 { return math.Atan2(0.1, plain(i)) }, all(`"ImageType": ["ORIGINAL", "PRIMARY", "P", "ND"]`))
	dir.Refuse(fitFiles, "phase part")
	series(dir, "_b", usualTimes, plain, all(`"ImageType": ["ORIGINAL", "PRIMARY", "M", "IR", "REAL"]`))
	checkT1(t, "real parts and phases", dir.Run(fitFiles), 1e-3)
	series(dir, "", usualTimes, magnitude, all(`"ImageType": ["DERIVED", "PRIMARY", "M", "DIXON", "IN", "PHASE"]`))
	series(dir, "_imaginary", usualTimes, func(int) float64 { return 3 }, nil)
	out := dir.Run(fitFiles)
	checkT1(t, "all four", out, 1e-3)
	out.Says("18 images that are not the magnitude")
	dir.Refuse(fitFiles+" --more-data ir_0_b.nii", "ir_0_b.nii is a real image")
}

func TestPhilipsImagesArePutOnOneScale(t *testing.T) {
	dir, stored := testkit.New(t), func(i int) float64 { return 2000 / math.Abs(plain(i)) }
	for keys, gain := range map[string]func(i int) float64{
		`"UsePhilipsFloatNotDisplayScaling": 0`: func(i int) float64 { return stored(i) * float64(2+i) },
		`"UsePhilipsFloatNotDisplayScaling": 1, "PhilipsRWVSlope": 3, "ConversionSoftwareVersion": "v1.0.20190902"`: func(i int) float64 { return stored(i) * 3 },
		`"UsePhilipsFloatNotDisplayScaling": 1, "PhilipsRWVSlope": 3, "ConversionSoftwareVersion": "v1.0.20210317"`: func(int) float64 { return 1 },
		`"UsePhilipsFloatNotDisplayScaling": 1, "ConversionSoftwareVersion": "v1.0.20190902"`:                       func(int) float64 { return 1 },
	} {
		series(dir, "", usualTimes, func(i int) float64 { return gain(i) * math.Abs(plain(i)) }, func(i int) string {
			return fmt.Sprintf(`%s, "PhilipsRescaleSlope": %d, "PhilipsScaleSlope": %v`, keys, 2+i, stored(i))
		})
		checkT1(t, keys, dir.Run(fitFiles+" --report"), 1e-3)
	}
	series(dir, "", usualTimes, func(i int) float64 { return float64(1+i%2) * math.Abs(plain(i)) }, func(i int) string { return fmt.Sprint(`"PhilipsScaleSlope": `, 1+i%2) })
	dir.Run(fitFiles).Says("PhilipsScaleSlope", "is not used")
	checkT1(t, "by hand", dir.Run(fitFiles+" --data-scale 2,1,2,1,2,1"), 1e-3)
	dir.Refuse(fitFiles+" --data-scale 2,1", "6 images")
}

func TestARepetitionTimeThatVaries(t *testing.T) {
	dir, trs := testkit.New(t), []float64{1, 3, 1.5, 6, 2.5, 5}
	series(dir, "", usualTimes, func(i int) float64 {
		return math.Abs(relax(-0.9*relax(0, trs[i]-usualTimes[i]), usualTimes[i]))
	}, func(i int) string { return fmt.Sprint(`"RepetitionTime": `, trs[i]) })
	out := dir.Run(fitFiles)
	checkT1(t, "T1", out, 1e-3)
	testkit.Near(t, "efficiency", out.Map("mean_efficiency")[0], 0.95, 1e-3)
	dir.Run(fitFiles+" --tr 6").Says("RepetitionTime in the sidecars", "is not used")
	dir.Run(fitFiles + " --ti 4,2,1,0.5,0.2,0.05 --tr 6").Says("InversionTime in the sidecars")
	dir.Refuse(fitFiles+" --tr 3", "longer than the inversion time")
}

// pulsed steps through a train of pulses after a perfect inversion, and gives the magnitude at a time.
func pulsed(seconds, tr, degrees float64) float64 {
	magnetisation := -float64(level)
	for range int(math.Round(seconds / tr)) {
		magnetisation = relax(magnetisation*math.Cos(degrees*math.Pi/180), tr)
	}
	return math.Abs(magnetisation)
}

func TestLookLockerFromTheSidecars(t *testing.T) {
	dir := testkit.New(t)
	molli := []float64{0.1, 0.18, 1.1, 1.18, 2.1, 2.18, 3.1, 4.1}
	even := []float64{0.3, 0.6, 0.9, 1.2, 1.5, 1.8, 2.1, 2.4}
	for keys, times := range map[string][]float64{`"SeriesDescription": "T1Map_MOLLI"`: molli, `"LookLocker": true, "RepetitionTime": 0.005`: even} {
		series(dir, "", times, func(i int) float64 { return pulsed(times[i], 0.005, 4) }, all(keys+`, "FlipAngle": 4`))
		out := dir.Run(fitFiles + " --report")
		checkT1(t, keys, out, 0.01)
		testkit.Near(t, "T1*", out.Map("mean_t1star")[0], 1/(1/t1-math.Log(math.Cos(4*math.Pi/180))/0.005), 0.01)
	}
	dir.Run(fitFiles+" --sidecar none --ti 0.3,0.6,0.9,1.2,1.5,1.8,2.1,2.4").Says("no inversion can reach", "58% longer")
	for _, keys := range []string{`"LookLocker": true`, `"RepetitionTimeExcitation": 0.3`} {
		series(dir, "", even, func(i int) float64 { return pulsed(even[i], spacing, 25) }, all(keys+`, "FlipAngle": 25`))
		checkT1(t, keys, dir.Run(fitFiles), 1e-3)
	}
}

func TestAPerfectInversionInNoiseAndAirIsNotDoubted(t *testing.T) {
	dir, rng := testkit.New(t), rand.New(rand.NewPCG(2, 6))
	for _, voxels := range []int{3, 20, 1000} {
		dir.Image("data.nii", testkit.Volumes(voxels, volumes, func(v, i int) float64 {
			return math.Hypot(float64(v%3/2)*relax(-level, spacing*float64(i+1))+30*rng.NormFloat64(), 30*rng.NormFloat64())
		})...)
		if out := dir.Run(flags); strings.Contains(out.Stderr, "no inversion") {
			t.Error(out.Stderr)
		}
	}
}
