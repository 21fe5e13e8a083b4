package dce_test

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// plain writes a phantom, and gives the Ktrans of its fit with every flag.
func plain(t *testing.T) (*testkit.Dir, *phantom.Phantom, []float32) {
	t.Helper()
	dir, p := testkit.New(t), phantom.ExtendedTofts(spec(40, phantom.DCENoise))
	dir.Phantom(p, "signal")
	return dir, p, dir.Run(asSignal + measured).Map("mean_ktrans")
}

func checkSameKtrans(t *testing.T, what string, out testkit.Output, want []float32) {
	t.Helper()
	for v, got := range out.Map("mean_ktrans") {
		testkit.Near(t, what, got, want[v], 1e-3*float64(want[v]))
	}
}

const bare = "--model dce --t10 1.4 --r1 4.5" + measured

func TestSidecarsDescribeTheSeries(t *testing.T) {
	if testing.Short() {
		t.Skip("takes long under an emulator")
	}
	dir, _, want := plain(t)
	timing := strings.Join(strings.Fields(fmt.Sprint(series(phantom.Frames, func(i float64) float64 { return 3 * i }))), ",")
	for _, keys := range []string{`"RepetitionTimeExcitation": 0.005, "RepetitionTime": 3`, `"RepetitionTime": 0.005, "VolumeTiming": ` + timing} {
		dir.Text("signal.json", `{"FlipAngle": 15, `+keys+"}")
		out := dir.Run(bare + " --data signal.nii --report")
		if checkSameKtrans(t, keys, out, want); strings.Contains(out.Stderr+dir.Run(asSignal+measured).Stderr, "warning") {
			t.Errorf("%s gives a warning:\n%s", keys, out.Stderr)
		}
	}
	dir.Text("signal.json", `{"FlipAngle": 20, "RepetitionTimeExcitation": 0.004, "RepetitionTime": 4}`)
	out := dir.Run(asSignal + measured)
	out.Says("(20) is not used: --fa is 15", "--tr is 5ms", "RepetitionTime in signal.json (4) is not used")
	checkSameKtrans(t, "flags win", out, want)
	dir.Text("signal.json", "{")
	dir.Run(asSignal + measured).Says("the sidecar is not used")
}

func TestAFileForEachFrame(t *testing.T) {
	if testing.Short() {
		t.Skip("takes long under an emulator")
	}
	dir, p, want := plain(t)
	var list, clock, packed []string
	for i, volume := range slices.Collect(slices.Chunk(p.Images["signal"].Values, 40)) {
		at := (24*3600 - 100 + 3*i) % (24 * 3600) // past midnight
		clock, packed = append(clock, fmt.Sprintf("%d:%d:%d.25", at/3600, at/60%60, at%60)), append(packed, fmt.Sprintf("%02d%02d%02d.25", at/3600, at/60%60, at%60))
		dir.Image(fmt.Sprintf("dyn%d.nii", i+1), volume)
		list = append(list, fmt.Sprintf("dyn%d.nii", i+1))
		shuffled := fmt.Sprintf("uid%d", i*37%phantom.Frames)
		dir.Image(shuffled+".nii", volume)
		dir.Text(shuffled+".json", `{"FlipAngle": 15, "RepetitionTime": 0.005, "AcquisitionTime": "`+clock[i]+`"}`)
	}
	dir.Text("frames.txt", strings.Join(list, "\r\n"))
	dir.Text("clock.txt", "AcquisitionTime\n"+strings.Join(clock, "\n"))
	dir.Text("packed.txt", strings.Join(packed, "\n"))
	for _, flags := range []string{"uid* --report", "dyn*.nii --times clock.txt " + sequence, "frames.txt --times packed.txt --report " + sequence} {
		out := dir.Run(bare+" --data %s", flags)
		if checkSameKtrans(t, flags, out, want); strings.Contains(out.Stderr, "warning") {
			t.Errorf("%s:\n%s", flags, out.Stderr)
		}
	}
	dir.Refuse(bare+" --data uid0.nii --more-data uid2.nii --more-data uid1.nii --more-data uid3.nii", "not in the order")
	dir.Refuse(bare+" --data none*.nii", "no image matches")
}

func TestFlipAnglesFromSidecars(t *testing.T) {
	dir := testkit.New(t)
	for _, angle := range []float64{2, 5, 10, 15} {
		sin, cos := math.Sincos(angle * math.Pi / 180)
		e := math.Exp(-0.005 / 1.4)
		dir.Image(fmt.Sprintf("fa%g.nii", angle), testkit.Values(3, func(int) float64 { return 1e4 * sin * (1 - e) / (1 - cos*e) }))
		dir.Text(fmt.Sprintf("fa%g.json", angle), fmt.Sprintf(`{"FlipAngle": %g, "RepetitionTimeExcitation": 0.005}`, angle))
	}
	const byName = "--model vfa --data fa10.nii --more-data fa15.nii --more-data fa2.nii --more-data fa5.nii"
	for _, fit := range []string{byName, "--model vfa --data fa*.nii --fa 2,5,10,15"} {
		testkit.Near(t, fit, dir.Run("%s", fit).Map("mean_t1")[0], 1.4, 1e-3)
	}
	dir.Run(byName + " --fa 2,5,10,15").Says("FlipAngle in the sidecars (10,15,2,5)")
}

func TestMapsOnAnotherGridAndScale(t *testing.T) {
	if testing.Short() {
		t.Skip("takes long under an emulator")
	}
	dir, _, want := plain(t)
	dir.Grid = nifti.NewGrid([3]int{9, 8, 2}, [3]float64{1, 3, 2})
	inside := func(x float64) []float32 { // the last column, beyond the series, has no value
		return testkit.Values(144, func(v int) float64 { return x * float64(1-v%9/8) })
	}
	dir.Image("t1.nii", inside(1.4))
	dir.Image("famp.nii", inside(800))
	dir.Image("ninety.nii", inside(900))
	dir.Text("ninety.json", `{"FlipAngle": 90}`)
	dir.Image("mille.nii", inside(1000))
	for flags, says := range map[string]string{"famp.nii": "warning: --b1", "ninety.nii": "90° pulse", "mille.nii --b1-nominal 1000": "resampled"} {
		out := dir.Run("--model dce --delt 3s --data signal.nii --t10 t1.nii --b1 %s "+sequence+measured, flags)
		out.Says(says)
		checkSameKtrans(t, flags, out, want)
	}
}

func TestBloodConcentrationAndNoInputFunction(t *testing.T) {
	if testing.Short() {
		t.Skip("takes long under an emulator")
	}
	dir, p, want := plain(t)
	dir.Columns("blood.txt", series(phantom.Frames, func(i float64) float64 { return 0.6 * p.Plasma[int(i)] }))
	checkSameKtrans(t, "blood", dir.Run(asSignal+" --aif blood --aif-data blood.txt --aif-hct 0.4"), want)
	with, without := dir.Run(asSignal+measured+" --save iauc,peak"), dir.Run(asSignal+" --kinetics none --save iauc,peak")
	for _, name := range []string{"iauc", "peak"} {
		for v, got := range without.Map(name) {
			testkit.Near(t, name, got, with.Map(name)[v], 0.06*float64(got))
		}
	}
	if out := dir.Run("--model dce --kinetics none --data signal.nii --t10 1.4 --delt 90s " + sequence); strings.Contains(out.Stderr, "without a unit") {
		t.Errorf("90s has a unit:\n%s", out.Stderr)
	}
}

func TestAnExcludedFirstPassStaysInTheBloodCurve(t *testing.T) {
	dir, p, _ := plain(t)
	dir.Columns("blood.txt", series(phantom.Frames, func(i float64) float64 {
		return phantom.SpoiledGradientEcho(p.Plasma[int(i)] * (1 - phantom.Haematocrit))
	}))
	const fit = asSignal + " --aif signal --aif-data blood.txt --exclude "
	for i, got := range savedCurve(t, dir.Run(fit+"10-30")).Values {
		testkit.Near(t, "plasma", got, p.Plasma[i], 1e-3)
	}
	dir.Refuse(fit+"1-30", "every frame before the contrast agent")
}
