package prepare_test

import (
	"bytes"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/cli"
	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/register"
	"github.com/vbimage/vbimage/internal/table"
	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

var (
	fine      = nifti.NewGrid([3]int{84, 96, 80}, [3]float64{2, 2, 2})
	elsewhere = phantom.Pose{6, -7, 5, 0.08, -0.06, 0.1}
)

// anatomy writes what sMRIPrep would, of the head in another pose. Label 1 is the lesion, and 2 the rest of the brain.
func anatomy(dir *testkit.Dir, stem string) phantom.View {
	defer func(grid nifti.Grid) { dir.Grid = grid }(dir.Grid)
	dir.Grid = fine
	view := phantom.See(fine, elsewhere)
	dir.Text(stem+"dseg.tsv", "index\tname\n1\tlesion\n2\trest\n")
	dir.Image(stem+"desc-preproc_T1w.nii", view.Image(phantom.Tissues{Grey: 450, White: 700, Lesion: 250, Scalp: 800}, 10, 1))
	dir.Image(stem+"label-GM_probseg.nii", view.Image(phantom.Tissues{Grey: 1}, 0, 0))
	dir.Image(stem+"label-WM_probseg.nii", view.Image(phantom.Tissues{White: 1, Lesion: 1}, 0, 0))
	dir.Image(stem+"desc-brain_mask.nii", testkit.Values(len(view), func(v int) float64 { return math.Round(view[v].Brain()) }))
	dir.Image(stem+"dseg.nii", testkit.Values(len(view), func(v int) float64 { return 2*math.Round(view[v].Brain()) - math.Round(view[v].Lesion) }))
	return view
}

const tissues = "--anat desc-preproc_T1w.nii --gm label-GM_probseg.nii --wm label-WM_probseg.nii --mask desc-brain_mask.nii "

func call(t *testing.T, code int, command string) string {
	t.Helper()
	var said bytes.Buffer
	if got := cli.Main(strings.Fields(command), &said, &said); got != code {
		t.Fatalf("%s: exit %d\n%s", command, got, &said)
	}
	return said.String()
}

func text(t *testing.T, path ...string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(path...))
	expect.NoError(t, err)
	return string(content)
}

// cell finds a number in the row of a table that has some words.
func cell(t *testing.T, tsv, words, name string) float64 {
	t.Helper()
	lines := strings.Split(tsv, "\n")
	row := slices.IndexFunc(lines, func(line string) bool { return strings.Contains(line, words) })
	if row < 0 {
		t.Fatalf("no %q in:\n%s", words, tsv)
	}
	x, err := strconv.ParseFloat(strings.Split(lines[row], "\t")[slices.Index(strings.Split(lines[0], "\t"), name)], 64)
	expect.NoError(t, err)
	return x
}

// checkTransforms takes corners of the head to where the pose puts them, and back by ITK's conventions.
func checkTransforms(t *testing.T, out testkit.Output, grid nifti.Grid) {
	t.Helper()
	matrix, err := table.ReadMatrix(filepath.Join(out.Dir, "anat_transform.txt"))
	expect.NoError(t, err)
	var found, itk image.Affine
	_, parameters, _ := strings.Cut(text(t, out.Dir, "anat_transform_itk.txt"), "\nParameters:")
	for i := range 12 {
		found[i/4][i%4] = matrix.Values[i]
		if x, _ := strconv.ParseFloat(strings.Fields(parameters)[i], 64); i < 9 {
			itk[i/3][i%3] = x
		} else {
			itk[i-9][3] = x
		}
	}
	truth := register.Pose(elsewhere).Motion(image.Grid{Shape: [3]int{1, 1, 1}, World: image.Identity})
	for _, offset := range [][3]float64{{40, 0, 20}, {-40, 30, 0}, {0, -50, -20}} {
		p, want := offset, truth.Apply(offset)
		for axis := range 3 {
			p[axis], want[axis] = p[axis]+float64(grid.Shape[axis]-1)/2*grid.Spacing[axis], want[axis]+float64(fine.Shape[axis]-1)
		}
		back := itk.Apply([3]float64{-want[0], -want[1], want[2]})
		for axis, x := range found.Apply(p) {
			testkit.Near(t, "a point in the anatomy", x, want[axis], 0.25)
			testkit.Near(t, "a point by ITK", back[axis]*[3]float64{-1, -1, 1}[axis], p[axis], 0.25)
		}
	}
}

func TestAnatomyIsAlignedAndCarriedAcross(t *testing.T) {
	dir, rest := newHead(t)
	raw := scan(dir, make([]phantom.Pose, 2*pairs), phantom.Pose{})
	view := anatomy(dir, "")
	dir.Image("m0.nii", rest.Image(phantom.Tissues{Grey: 1000, White: 990, Lesion: 1000, Scalp: 600}, 0.5, 1))
	const fit = asl + tissues + "--save anat,pvgm "
	out := dir.Run(fit + "--report")
	checkTransforms(t, out, dir.Grid)
	checkTransforms(t, dir.Run("--model asl --data raw.nii --iaf tc --pld 1.8 --tau 1.8 --anat desc-preproc_T1w.nii"), dir.Grid)
	dir.Image("diff.nii", testkit.Volumes(len(rest), pairs, func(v, i int) float64 { return float64(raw[2*i+1][v] - raw[2*i][v]) })...)
	checkTransforms(t, dir.Run("--model asl --data diff.nii --pld 1.8 --tau 1.8 --anat desc-preproc_T1w.nii"), dir.Grid)

	grey, moved := out.Map("pvgm"), out.Map("anat_mean_cbf")
	testkit.Within(t, "fractions over 0.1 off", testkit.Fraction(len(rest), func(v int) bool { return math.Abs(float64(grey[v])-rest[v].Grey) > 0.1 }), 0, 0.01)
	var errors []float64
	for v, x := range view.Image(flow, 0, 0) {
		if view[v].Brain() > 0.999 && moved[v] != 0 {
			errors = append(errors, math.Abs(float64(moved[v]-x)))
		}
	}
	testkit.Within(t, "error on the anatomical grid", testkit.Median(len(errors), func(i int) float64 { return errors[i] }), 0, 2)
	testkit.Within(t, "cbf_gm", *out.Run().Quality.GreyCBF, 0.7*60+0.3*20, 60)
	testkit.Within(t, "cbf_wm", *out.Run().Quality.WhiteCBF, 20, 0.3*60+0.7*20)
	testkit.Near(t, "cbf_gm after correction", *dir.Run(asl + tissues + "--pvc").Run().Quality.GreyCBF, 62.0, 4)
	if page := text(t, out.Dir, "report.html"); !strings.Contains(page, "data:image/png") || !strings.Contains(page, "quality evaluation index") {
		t.Error("the report has no outlines, or no figures")
	}
	const roi = "roi --labels dseg.nii --names dseg.tsv "
	testkit.Near(t, "the lesion", cell(t, call(t, 0, roi+out.Dir), "lesion\tcbf", "median"), 20.0, 1.5)
	testkit.Within(t, "grey matter", cell(t, call(t, 0, roi+"--tissue gm "+out.Dir), "rest\tcbf", "mean"), 0.7*60+0.3*20, 60)

	for _, line := range []string{fit + "--shard 1/2 --output parts", fit + "--shard 2/2 --threads 1 --output parts", "merge parts"} {
		call(t, 0, line)
	}
	merged := out
	if merged.Dir = "parts"; text(t, "parts", "anat_mean_cbf.nii.gz") != text(t, out.Dir, "anat_mean_cbf.nii.gz") || *merged.Run().Quality.QEI != *out.Run().Quality.QEI {
		t.Error("shards give another map on the anatomical grid, or another QEI")
	}

	dir.Grid = fine
	dir.Image("noise.nii", view.Image(phantom.Tissues{}, 100, 1))
	dir.Refuse(asl+"--anat noise.nii", "cannot be aligned")
	dir.Refuse(asl+"--save anat", "--anat")
}

func TestAStudyGetsItsTables(t *testing.T) {
	dir, rest := newHead(t)
	// Without any contrast in it, the head is a smooth egg whose turn about its long axis nothing shows.
	m0 := rest.Image(phantom.Tissues{Grey: 1000, White: 990, Lesion: 1000, Scalp: 600}, 0.5, 1)
	for i, poses := range [][]phantom.Pose{make([]phantom.Pose, 2*pairs), phantom.Wander(2*pairs, 6, 1), make([]phantom.Pose, 2*pairs), make([]phantom.Pose, 2*pairs)} {
		raw, sub := scan(dir, poses, phantom.Pose{}), fmt.Sprint("sub-", i+1)
		for v := range raw[0] {
			for k := 0; i == 2 && v%48 < 24 && k < len(raw); k += 2 { // one side has no label
				raw[k][v] = raw[(k+3)%len(raw)][v]
			}
		}
		stem := "raw/" + sub + "/ses-b/perf/" + sub + "_ses-b_"
		dir.Text(stem+"aslcontext.tsv", "m0scan\n"+strings.Repeat("label\ncontrol\n", pairs))
		dir.Text(stem+"asl.json", `{"ArterialSpinLabelingType": "PCASL", "PostLabelingDelay": 1.8, "LabelingDuration": 1.8, "RepetitionTimePreparation": 50}`)
		dir.Image(stem+"asl.nii", append([][]float32{m0}, raw...)...)
		if stem = "prep/" + sub + "/ses-a/anat/" + sub + "_ses-a_"; i < 3 {
			anatomy(dir, stem)
		}
		dir.Text("prep/"+sub+"/anat/"+sub+"_space-MNI152NLin2009cAsym_desc-preproc_T1w.nii", "never read")
	}
	const study = "bids raw out participant --anat-derivatives prep --report"
	call(t, 0, study+" --participant-label 1")
	if said := call(t, 0, study); !strings.Contains(said, "skipped") || !strings.Contains(said, "no anatomical image was found") {
		t.Errorf("the study says:\n%s", said)
	}
	quality := text(t, "out/quality.tsv")
	clean, moved, poor := cell(t, quality, "sub-1", "qei"), cell(t, quality, "sub-2", "qei"), cell(t, quality, "sub-3", "qei")
	if !(clean > moved && moved > poor && poor < 0.5) || !strings.Contains(quality, "sub-4_ses-b\tn/a") {
		t.Errorf("the quality is:\n%s", quality)
	}
	testkit.Near(t, "the lesion", cell(t, text(t, "out/regions.tsv"), "sub-1_ses-b\ttissue\t1\tlesion\tcbf", "median"), 20.0, 1.5)
	text(t, "out/sub-1/ses-b/perf/sub-1_ses-b_space-T1w_cbf.nii.gz")
	if _, rows, _ := strings.Cut(text(t, "out/report.html"), `<table class="scans">`); strings.Index(rows, "sub-3") > strings.Index(rows, "sub-1") {
		t.Error("the index does not begin with the poorest scan")
	}
	dir.Text("prep/sub-1/ses-a/anat/sub-1_ses-a_dseg.tsv", "index\tname\n1\ttumour\n2\trest\n")
	if said := call(t, 0, study); strings.Count(said, "complete and unchanged") != 3 || !strings.Contains(text(t, "out/regions.tsv"), "tumour") {
		t.Errorf("after a change to the anatomy:\n%s", said)
	}
}
