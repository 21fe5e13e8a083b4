package fit_test

import (
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/fit"
	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
	"github.com/vbimage/vbimage/internal/vb"
)

const region = 500

// regions has voxels of no enhancement, Patlak, Tofts and extended Tofts, in that order.
func regions(dir *testkit.Dir) {
	rng := rand.New(rand.NewPCG(6, 0))
	plasma := phantom.ExtendedTofts(phantom.Spec{Shape: [3]int{1, 1, 1}}).Plasma
	between := func(lo, hi float64) float64 { return lo + (hi-lo)*rng.Float64() }
	var curve []float64
	conc := testkit.Volumes(4*region, phantom.Frames, func(v, t int) float64 {
		if t == 0 {
			ktrans, ve, vp := between(0.1, 0.4), between(0.15, 0.4), between(0.03, 0.1)
			p := [][3]float64{{0, 1, 0}, {between(0.02, 0.1), 1e9, vp}, {ktrans, ve, 0}, {ktrans, ve, vp}}[v/region]
			curve = phantom.ToftsCurve(p[0], p[1], p[2], plasma, phantom.FrameMinutes)
		}
		return curve[t]
	})
	dir.Image("conc.nii", testkit.Volumes(4*region, phantom.Frames, func(v, t int) float64 { return float64(conc[t][v]) + 0.02*rng.NormFloat64() })...)
	dir.Image("signal.nii", testkit.Volumes(4*region, phantom.Frames, func(v, t int) float64 {
		return phantom.SpoiledGradientEcho(float64(conc[t][v])) + 15*rng.NormFloat64()
	})...)
	dir.Columns("aif.txt", plasma)
}

const dceFit = "--model dce --delt 3s --aif-data aif.txt "

func TestTheRightKineticsWin(t *testing.T) {
	if testing.Short() {
		t.Skip("takes long under an emulator")
	}
	dir := testkit.New(t)
	regions(dir)
	for _, data := range []string{"--input conc --data conc.nii", "--fa 15 --tr 5ms --r1 4.5 --t10 1.4 --data signal.nii"} {
		best := dir.Run("%s --kinetics auto", dceFit+data).Map("best")
		for r := range 4 {
			testkit.Within(t, data+": right model", testkit.Fraction(region, func(v int) bool { return int(best[r*region+v]) == r+1 }), 0.9, 1)
		}
	}
}

func TestCompareEqualsAutomaticKinetics(t *testing.T) {
	if testing.Short() {
		t.Skip("takes long under an emulator")
	}
	dir := testkit.New(t)
	regions(dir)
	const fit = dceFit + "--input conc --data conc.nii --plasma-lag=false --kinetics "
	var fits []testkit.Output
	var folders string
	for _, kinetics := range strings.Fields("none patlak tofts etofts plasma") {
		fits = append(fits, dir.Run("%s", fit+kinetics))
		folders += " " + fits[len(fits)-1].Dir
	}
	auto, compared := dir.Run("%s", fit+"auto"), dir.Run("compare %s", folders)
	slow := func(out testkit.Output, name string) (values []float32) { // only auto rules out a kep as fast as blood
		for _, volume := range out.Series(name) {
			for v, x := range volume {
				if max(fits[2].Map("mean_kep")[v], fits[3].Map("mean_kep")[v]) <= 12 {
					values = append(values, x)
				}
			}
		}
		return values
	}
	for _, name := range strings.Fields("best probability mean_ktrans var_ve mean_kep freeEnergy status") {
		if !slices.Equal(slow(auto, name), slow(compared, name)) {
			t.Errorf("%s differs", name)
		}
	}
	for v, best := range compared.Map("best") {
		winner, total := fits[int(best)-1], 0.0
		for _, f := range fits {
			total += math.Exp(float64(f.Map("freeEnergy")[v] - winner.Map("freeEnergy")[v]))
		}
		testkit.Near(t, "probability", compared.Series("probability")[int(best)-1][v], 1/total, 1e-4)
		if want := float32(0); best == 1 {
			testkit.Near(t, "Ktrans without enhancement", compared.Map("mean_ktrans")[v], want, 0)
		} else {
			testkit.Near(t, "the winner's Ktrans", compared.Map("mean_ktrans")[v], winner.Map("mean_ktrans")[v], 0)
		}
	}

	dir.Image("mask.nii", testkit.Values(4*region, func(v int) float64 { return float64(v % 2) }))
	first := "compare " + fits[0].Dir + " "
	dir.Refuse(first+dir.Run("%s --mask mask.nii", fit+"tofts").Dir, "different masks")
	dir.Refuse(first+dir.Run("%s --exclude 3", fit+"tofts").Dir, "different volumes")
	dir.Refuse(first+dir.Run("--model poly --degree 1 --data signal.nii").Dir, "different data")
	dir.Refuse(first, "at least two")
	if err := os.Truncate(fits[1].Dir+"/freeEnergy.nii.gz", 500); err != nil {
		t.Fatal(err)
	}
	dir.Refuse(first+fits[1].Dir, "freeEnergy", "damaged")
}

// Tofts' model imitates plasma with a huge Ktrans, and does better still if the blood is a little dispersed.
func TestVesselsAreNotTakenForALeak(t *testing.T) {
	if testing.Short() {
		t.Skip("takes long under an emulator")
	}
	dir, rng := testkit.New(t), rand.New(rand.NewPCG(6, 1))
	plasma := phantom.ExtendedTofts(phantom.Spec{Shape: [3]int{1, 1, 1}}).Plasma
	dir.Columns("aif.txt", plasma)
	for _, c := range []struct {
		name         string
		curve        []float64
		best, status float32
		flags        string
	}{
		{"a vessel", phantom.ToftsCurve(0, 1, 0.015, plasma, phantom.FrameMinutes), 5, 1, ""},
		{"dispersed blood", phantom.ToftsCurve(0.9, 0.03, 0, plasma, phantom.FrameMinutes), 5, 3, ""},
		// Tracer that stays for 10 s is too like late plasma to be told from it in this noise.
		{"a small interstitium", phantom.ToftsCurve(0.05, 0.008, 0, plasma, phantom.FrameMinutes), 3, 1, "--plasma-lag=false"},
	} {
		dir.Image("conc.nii", testkit.Volumes(region, phantom.Frames, func(_, i int) float64 { return c.curve[i] + 0.005*rng.NormFloat64() })...)
		out := dir.Run("%s--input conc --data conc.nii --kinetics auto %s", dceFit, c.flags)
		testkit.Within(t, c.name, testkit.Fraction(region, func(v int) bool { return out.Map("best")[v] == c.best && out.Map("status")[v] == c.status }), 0.9, 1)
	}
}

func TestTheWinnersVarianceAllowsForTheOthers(t *testing.T) {
	result := func(energy float32, params ...vb.Estimate) *vb.Result {
		return &vb.Result{Status: []vb.Status{vb.Converged}, FreeEnergy: []float32{energy}, Params: params}
	}
	estimate := func(name string, mean, variance float32) vb.Estimate {
		return vb.Estimate{Name: name, Mean: []float32{mean}, Variance: []float32{variance}}
	}
	fits := []*vb.Result{result(math.Ln2, estimate("a", 3, 1)), result(0, estimate("a", 5, 2), estimate("b", 1, 1)), result(0)}
	winner := fit.Choose(fits, true)
	testkit.Near(t, "a", winner.Params[0].Variance[0], 0.5*1+0.25*(2+4)+0.25*9, 1e-6)
	testkit.Near(t, "b, which the winner lacks", winner.Params[1].Variance[0], 0.0, 0)
}
