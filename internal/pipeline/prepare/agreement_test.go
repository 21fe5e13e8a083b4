package prepare_test

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/register"
	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

var t1Weighted = phantom.Tissues{Grey: 450, White: 700, Lesion: 250, Scalp: 800}

// withAnatomy writes a short scan, and t1.nii, gm.nii and wm.nii on a grid of 3 mm, which it leaves as that of the folder.
func withAnatomy(t *testing.T) (*testkit.Dir, phantom.View) {
	t.Helper()
	dir, rest := newHead(t)
	scan(dir, make([]phantom.Pose, 4), phantom.Pose{})
	dir.Image("m0.nii", rest.Image(phantom.Tissues{Grey: 1000, White: 800, Lesion: 900, Scalp: 600}, 5, 1))
	dir.Grid = nifti.NewGrid([3]int{56, 64, 54}, [3]float64{3, 3, 3})
	view := phantom.See(dir.Grid, elsewhere)
	dir.Image("t1.nii", view.Image(t1Weighted, 10, 1))
	dir.Image("gm.nii", view.Image(phantom.Tissues{Grey: 1}, 0, 0))
	dir.Image("wm.nii", view.Image(phantom.Tissues{White: 1}, 0, 0))
	return dir, view
}

const still = asl + "--motion none --auto-mask "

func quiet(t *testing.T, out testkit.Output) testkit.Output {
	t.Helper()
	if warnings := out.Run().Warnings; len(warnings) > 0 {
		t.Errorf("sound images get warnings: %q", warnings)
	}
	return out
}

// mirrored swaps left and right.
func mirrored(volume []float32, width int) []float32 {
	for row := range slices.Chunk(volume, width) {
		slices.Reverse(row)
	}
	return volume
}

func TestAnotherHeadOrAMirrorImageIsTold(t *testing.T) {
	dir, view := withAnatomy(t)
	own := quiet(t, dir.Run(still+"--anat t1.nii")).Run().Quality
	testkit.Within(t, "anat_agreement", *own.AnatomyAgreement, 0.8, 1)
	testkit.Within(t, "mirror_lead", *own.MirrorLead, 0.5, math.Inf(1))

	dir.Image("mirror.nii", mirrored(view.Image(t1Weighted, 10, 1), dir.Grid.Shape[0]))
	dir.Run(still+"--anat mirror.nii").Says("does not match the series", "left and right swapped")

	testkit.Within(t, "m0_agreement", *quiet(t, dir.Run(asl)).Run().Quality.M0Agreement, 0.7, 1)

	// The other head is 4% larger, and has other folds.
	g := dir.Grid.Space()
	dir.Grid = nifti.NewGrid(g.Shape, g.Scaled(1.04).Spacing)
	dir.Image("other.nii", testkit.Values(len(view), func(v int) float64 {
		p := g.Point(v)
		return 800*view[v].Scalp + view[v].Brain()*(575+125*math.Tanh(3*math.Sin(p[0]/1.7+p[1]/3)*math.Cos(p[1]/2.1-p[2]/1.5)))
	}))
	dir.Run(still+"--anat other.nii").Says("does not match the series", "about as well as its mirror image")

	dir, _ = withAnatomy(t)
	dir.Grid = nifti.NewGrid([3]int{48, 52, 16}, [3]float64{3.5, 3.5, 5})
	dir.Image("m0.nii", mirrored(testkit.Read(t, "m0.nii")[0], dir.Grid.Shape[0]))
	dir.Run(asl).Says("m0.nii does not match the series", "left and right swapped")
}

func TestTissueMapsAreRightOrTold(t *testing.T) {
	dir, view := withAnatomy(t)
	const fit = still + "--anat t1.nii "
	sound := quiet(t, dir.Run(fit+"--gm gm.nii --wm wm.nii"))
	want := *sound.Run().Quality.GreyCBF
	testkit.Within(t, "tissue_agreement", *sound.Run().Quality.TissueAgreement, 0.7, 1)

	dir.Image("gm255.nii", view.Image(phantom.Tissues{Grey: 255}, 0, 0))
	dir.Image("wm100.nii", view.Image(phantom.Tissues{White: 100}, 0, 0))
	testkit.Near(t, "cbf_gm by scaled maps", *quiet(t, dir.Run(fit+"--gm gm255.nii --wm wm100.nii")).Run().Quality.GreyCBF, want, 1e-2)
	dir.Image("dseg.nii", view.Image(phantom.Tissues{Grey: 2, White: 3}, 0, 0))
	dir.Run(fit + "--gm dseg.nii").Says("not an image of labels")

	dir.Run(fit + "--gm wm.nii --wm gm.nii").Says("of the flow of white matter")
	dir.Run(fit + "--gm wm.nii").Says("of the flow of white matter")

	// The maps keep the qform of an image whose sform was shifted, or scaled to a template.
	native := dir.Grid
	for name, sform := range map[string]image.Affine{
		"shifted": register.Pose{12, -9, 8, 0.1}.Motion(native.Space()), "scaled": {{1.12, 0, 0, -9}, {0, 1.08, 0, -5}, {0, 0, 1.15, -12}},
	} {
		dir.Grid.SForm = nifti.SForm{Code: nifti.MNISpace, Matrix: sform.After(native.Affine())}
		dir.Image("forms.nii", view.Image(t1Weighted, 10, 1))
		testkit.Near(t, "cbf_gm, "+name, *quiet(t, dir.Run(still+"--anat forms.nii --gm gm.nii --wm wm.nii")).Run().Quality.GreyCBF, want, 0.3)
	}

	// Maps and labels on a grid of their own, where they belong and 15 mm further back.
	for _, shift := range []float64{0, 15} {
		dir.Grid = nifti.NewGrid([3]int{67, 76, 54}, [3]float64{2.5, 2.52, 3})
		pose := elsewhere
		pose[1] -= shift
		view := phantom.See(dir.Grid, pose)
		dir.Image("g.nii", view.Image(phantom.Tissues{Grey: 1}, 0, 0))
		dir.Image("w.nii", view.Image(phantom.Tissues{White: 1}, 0, 0))
		dir.Image("atlas.nii", testkit.Values(len(view), func(v int) float64 { return math.Round(view[v].Grey) }))
		dir.Image("ball.nii", testkit.Values(len(view), func(v int) float64 { return math.Round(view[v].Lesion) }))
		const roi = "roi --interval voxels --labels "
		said := []string{dir.Run(fit + "--gm g.nii --wm w.nii").Stderr, call(t, 0, roi+"atlas.nii "+sound.Dir)}
		for _, text := range said {
			if strings.Contains(text, "fits clearly better 15 mm from") != (shift > 0) || shift == 0 && strings.Contains(text, "warning") {
				t.Errorf("%g mm off:\n%s", shift, text)
			}
		}
		if text := call(t, 0, roi+"ball.nii "+sound.Dir); strings.Contains(text, "warning") {
			t.Errorf("a sphere within the brain:\n%s", text)
		}
	}
	dir.Grid.SForm.Code = nifti.MNISpace
	dir.Image("mni.nii", slices.Repeat([]float32{1}, dir.Grid.Voxels()))
	if text := call(t, 0, "roi --interval voxels --labels mni.nii "+sound.Dir); !strings.Contains(text, "in a template's space") {
		t.Errorf("labels whose header names a template:\n%s", text)
	}
}

func TestAMapOfNoiseIsTold(t *testing.T) {
	dir, rest := newHead(t)
	scan(dir, make([]phantom.Pose, 2), phantom.Pose{})
	dir.Image("gm.nii", rest.Image(phantom.Tissues{Grey: 1}, 0, 0))
	dir.Image("wm.nii", rest.Image(phantom.Tissues{White: 1}, 0, 0))
	dir.Image("diff.nii", rest.Image(phantom.Tissues{Grey: 3, White: 2}, 60, 1), rest.Image(phantom.Tissues{Grey: 3, White: 2}, 60, 2))
	dir.Run("--model asl --data diff.nii --pld 1.8 --tau 1.8 --m0 m0.nii --m0-tr 100 --auto-mask --gm gm.nii --wm wm.nii").Says("the QEI is 0.0")
}
