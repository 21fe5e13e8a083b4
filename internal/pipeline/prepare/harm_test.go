package prepare_test

import (
	"math"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// The same shift of the labels is a third of the signal without background suppression, and nothing with it.
func TestASmallShiftIsCorrectedWhereItHarms(t *testing.T) {
	dir, rest := newHead(t)
	dir.Image("m0.nii", rest.Image(phantom.Tissues{Grey: 1000, White: 1000, Lesion: 1000, Scalp: 600}, 1, 99))
	shifted := phantom.See(dir.Grid, phantom.Pose{0.1})
	write := func(static float64) {
		var raw [][]float32
		for i := range uint64(4) {
			control := phantom.Tissues{Grey: static, White: 0.8 * static, Lesion: static, Scalp: static}
			label := phantom.Tissues{Grey: static - perFlow*flow.Grey, White: 0.8*static - perFlow*flow.White, Lesion: static - perFlow*flow.Lesion, Scalp: static}
			raw = append(raw, shifted.Image(label, 0.5, 2*i), rest.Image(control, 0.5, 2*i+1))
		}
		dir.Image("raw.nii", raw...)
	}
	write(1000)
	corrected, left := dir.Run(asl), dir.Run(asl+"--motion-threshold 0.25")
	testkit.Within(t, "error of CBF", flowError(corrected, rest), 0, 0.4*flowError(left, rest))
	testkit.Within(t, "motion_harm", *corrected.Run().Quality.MotionHarm, 0.3, 3)
	if write(50); left.Run().Resampled || dir.Run(asl).Run().Resampled {
		t.Error("a series was resampled under the threshold, or for no harm")
	}
	dir.Refuse(asl+"--motion rigid --motion-threshold 1", "--motion-threshold")
}

func TestWhatDoesNotMoveAsOnePieceIsLeftAlone(t *testing.T) {
	dir, rest := newHead(t)
	var series [][]float32
	for i := range 12 { // most of the image breathes, and its left side does not
		volume, fixed := phantom.See(dir.Grid, phantom.Pose{0, 2 * math.Sin(2*float64(i))}).Image(t1Weighted, 5, uint64(i)), rest.Image(t1Weighted, 5, uint64(i))
		for v := range volume {
			if v%48 < 14 {
				volume[v] = fixed[v]
			}
		}
		series = append(series, volume)
	}
	dir.Image("y.nii", series...)
	const fit = "--model poly --degree 0 --data y.nii --motion "
	out := dir.Run(fit + "auto")
	if out.Says("does not move as one piece"); out.Run().Resampled || strings.Contains(out.Stderr, "head") {
		t.Errorf("it was resampled, or taken for a head:\n%s", out.Stderr)
	}
	dir.Run(fit + "rigid").Says("warning: motion is not corrected in full")
}

// Only the headers change: to a mouse's size, and to ten times a large rat's.
func TestTheSizeOfTheHeadChangesNothing(t *testing.T) {
	dir, _ := newHead(t)
	scan(dir, phantom.Wander(8, 1.3, 1), phantom.Pose{})
	dir.Image("m0.nii", phantom.See(dir.Grid, phantom.Pose{1, -1}).Image(phantom.Tissues{Grey: 1000, White: 800, Lesion: 900, Scalp: 600}, 5, 1))
	series := dir.Grid
	anatomy(dir, "")
	const fit = asl + "--outliers keep --auto-mask --anat desc-preproc_T1w.nii --gm label-GM_probseg.nii --wm label-WM_probseg.nii"
	human := dir.Run(fit)
	for _, zoom := range []float64{0.08, 2} {
		for name, grid := range map[string]nifti.Grid{"raw": series, "m0": series, "desc-preproc_T1w": fine, "label-GM_probseg": fine, "label-WM_probseg": fine} {
			dir.Grid = nifti.NewGrid(grid.Shape, grid.Space().Scaled(zoom).Spacing)
			dir.Image(name+".nii", testkit.Read(t, name+".nii")...)
		}
		out := dir.Run(fit)
		if strings.Contains(out.Stderr, "does not match") {
			t.Errorf("at a zoom of %g:\n%s", zoom, out.Stderr)
		}
		got, want, mask, wanted := out.Run().Quality, human.Run().Quality, out.Map("mask"), human.Map("mask")
		testkit.Near(t, "head_size", *got.HeadSize/zoom, 0.75, 0.05) // the phantom is a child's
		testkit.Near(t, "mean_fd", *got.MeanFD/zoom / *want.MeanFD, 1.0, 0.1)
		testkit.Near(t, "cbf_gm", *got.GreyCBF, *want.GreyCBF, 0.3)
		testkit.Near(t, "qei", *got.QEI, *want.QEI, 0.02)
		testkit.Within(t, "voxels where the masks differ", testkit.Fraction(len(mask), func(v int) bool { return mask[v] != wanted[v] }), 0, 0.005)
		for volume, x := range column(t, human, "trans_x") {
			testkit.Near(t, "trans_x", column(t, out, "trans_x")[volume]/zoom, x, 0.05)
		}
		dir.Run(asl).Says("are of the brain")
	}
}
