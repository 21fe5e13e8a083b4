package ir_test

import (
	"math"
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
