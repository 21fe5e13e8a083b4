package bids_test

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/anatomy/synthetic"
	"github.com/vbimage/vbimage/internal/cli"
	"github.com/vbimage/vbimage/internal/cohort"
	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/register/warp"
	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// block numbers eight parts of the template's brain. Each has a flow of ten times its number.
func block(p [3]float64) float32 {
	label := float32(1)
	for axis, x := range p {
		if x > 0 {
			label += float32(int(1) << axis)
		}
	}
	return label
}

func write(d *testkit.Dir, name string, g image.Grid, volumes ...[]float32) {
	d.Grid = nifti.Grid{Shape: g.Shape, Spacing: g.Spacing, Unit: nifti.Millimetre, SForm: nifti.SForm{Code: nifti.ScannerSpace, Matrix: g.World}}
	d.Image(name, volumes...)
}

// newStudy has a participant with two visits and two T1-weighted runs, one whose image is blank, and one without any.
func newStudy(t *testing.T) *testkit.Dir {
	d, person := testkit.New(t), synthetic.NewPerson(1)
	brain, grey, white := synthetic.Template(3)
	write(d, "tpl/tpl-Made_T1w.nii", brain.Grid, brain.Values)
	write(d, "tpl/tpl-Made_label-GM_probseg.nii", brain.Grid, grey.Values)
	write(d, "tpl/tpl-Made_label-WM_probseg.nii", brain.Grid, white.Values)
	fine, fineGrey, fineWhite := synthetic.Template(2.5)
	blocks := fine.NewVolume(func(at int) float32 {
		if fineGrey.Values[at]+fineWhite.Values[at] < 0.5 {
			return 0
		}
		return block(fine.World.Apply(fine.Point(at)))
	})
	write(d, "blocks.nii", fine.Grid, blocks.Values)
	fine.World[1][3] += 25
	write(d, "misplaced.nii", fine.Grid, blocks.Values)
	d.Text("blocks.txt", "1 one\n2 two\n3 three\n4 four\n5 five\n6 six\n7 seven\n8 eight\n")

	head := synthetic.Box(2.5, [3]float64{180, 220, 200})
	write(d, "raw/sub-1/ses-a/anat/sub-1_ses-a_run-1_T1w.nii", head, person.Image(head, synthetic.Fractions(head, person), synthetic.T1Weighted, 15).Values)
	d.Text("raw/sub-1/ses-a/anat/sub-1_ses-a_run-2_T1w.nii", "never read")
	d.Text("raw/sub-1/ses-a/anat/sub-1_ses-a_part-phase_T1w.nii", "never read")
	write(d, "raw/sub-2/anat/sub-2_T1w.nii", head, make([]float32, head.Voxels()))

	series := synthetic.Box(4, [3]float64{180, 220, 160})
	toTemplate := warp.Chain{image.Affine{{math.Cos(0.1), -math.Sin(0.1), 0, 9}, {math.Sin(0.1), math.Cos(0.1), 0, -8}, {0, 0, 1, 7}}, person}
	m0 := person.Image(series, synthetic.Fractions(series, toTemplate), [...]float32{700, 1000, 800, 60, 300, 450, 0}, 3).Values
	volumes := [][]float32{m0}
	for _, noise := range []float32{0.02, 0.01, -0.02, -0.01} {
		volumes = append(volumes, series.NewVolume(func(at int) float32 {
			const perFlow = 0.01 / 86.3 // by the consensus formula
			return m0[at]*perFlow*10*block(toTemplate.Apply(series.World.Apply(series.Point(at)))) + noise
		}).Values)
	}
	for _, stem := range []string{"sub-1/ses-a/perf/sub-1_ses-a", "sub-1/ses-b/perf/sub-1_ses-b", "sub-2/perf/sub-2", "sub-3/perf/sub-3"} {
		write(d, "raw/"+stem+"_asl.nii", series, volumes...)
		d.Text("raw/"+stem+"_aslcontext.tsv", "volume_type\nm0scan\n"+strings.Repeat("deltam\n", 4))
		d.Text("raw/"+stem+"_asl.json", `{"ArterialSpinLabelingType": "PCASL", "PostLabelingDelay": 1.8, "LabelingDuration": 1.8, "RepetitionTimePreparation": 50}`)
	}
	return d
}

// call runs a command, and checks its exit status and some words that it prints.
func call(t *testing.T, code int, command string, words ...string) (stdout, stderr string) {
	t.Helper()
	var out, said strings.Builder
	got := cli.Main(strings.Fields(command), &out, &said)
	if got != code || slices.ContainsFunc(words, func(w string) bool { return !strings.Contains(out.String()+said.String(), w) }) {
		t.Fatalf("vbimage %s: want exit %d and %q, got exit %d\n%s%s", command, code, words, got, &out, &said)
	}
	return out.String(), said.String()
}

func text(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	expect.NoError(t, err)
	return string(content)
}

// column gives the cells of one, in the rows that have some words.
func column(t *testing.T, table, name string, words ...string) (cells []string) {
	t.Helper()
	in := csv.NewReader(strings.NewReader(table))
	in.Comma = '\t'
	rows, err := in.ReadAll()
	expect.NoError(t, err)
	for _, row := range rows[1:] {
		if !slices.ContainsFunc(words, func(w string) bool { return !slices.Contains(row, w) }) {
			cells = append(cells, row[slices.Index(rows[0], name)])
		}
	}
	return cells
}

// How far a border may stray, in millimetres: half a voxel of the head, and on average a sixth of one of the series if that is interpolated.
const registered, interpolated = 1.25, 1.25 + 4.0/6

// checkBlocks allows for each block's three borders, over which the flow steps by 10, 20 and 40.
func checkBlocks(t *testing.T, table string, stray float64, words ...string) {
	t.Helper()
	const depth = 45 // a block's volume over the area of a border
	means := column(t, table, "mean", append(words, "cbf")...)
	if len(means) != 8 {
		t.Fatalf("the table is:\n%s", table)
	}
	for i, cell := range means {
		mean, _ := strconv.ParseFloat(cell, 64)
		testkit.Near(t, fmt.Sprint("the flow of block ", i+1), mean, 10*float64(i+1), (10+20+40)*stray/depth)
	}
}

// The parts share one study, and one analysis of a head.
func TestAStudyFromItsRawImages(t *testing.T) {
	newStudy(t)
	const (
		study      = "bids raw out participant --segment --template tpl --atlas blocks.nii"
		anat, scan = "out/sub-1/ses-a/anat/sub-1_ses-a_run-1_", "out/sub-1/ses-b/perf/sub-1_ses-b_"
	)
	call(t, 2, "bids raw out participant --segment --atlas blocks.nii", "--atlas needs the template")
	call(t, 2, "bids raw out participant --template tpl --atlas tpl/tpl-Made_label-GM_probseg.nii", "not a whole number")
	call(t, 0, "submit --print -- "+study+" --pvc", "--participant-label sub-1 ;;", "--atlas")
	if _, err := os.Stat("out/sub-1"); err == nil {
		t.Error("a participant was begun by a command that should only check")
	}
	_, said := call(t, 2, study, "1 of 4 scans failed; 3 were fitted", "sub-2: its anatomy cannot be worked out", "sub-3: no anatomical image was found")
	if strings.Contains(said, "does not match") || strings.Contains(said, "--data") {
		t.Error(said)
	}

	t.Run("the tables", func(t *testing.T) {
		checkBlocks(t, text(t, "out/regions.tsv"), registered, "sub-1_ses-b", "blocks")
		if names := column(t, text(t, scan+"regions.tsv"), "name", "cbf"); names[7] != "eight" {
			t.Error("the regions are", names)
		}
		if match := column(t, text(t, "out/quality.tsv"), "template_match"); len(match) != 3 || match[0] == "n/a" || match[0] != match[1] || match[2] != "n/a" {
			t.Error("the matches with the template are", match)
		}
	})

	t.Run("roi", func(t *testing.T) {
		table, _ := call(t, 0, "roi "+scan+"space-Made_cbf.nii.gz --atlas blocks.nii", "desc-var_cbf", "ml/100 g/min")
		checkBlocks(t, table, interpolated)
		table, _ = call(t, 0, "roi "+scan+"run.json --atlas blocks.nii --tissue gm --interval voxels")
		checkBlocks(t, table, registered)
		call(t, 0, "roi "+scan+"run.json --atlas misplaced.nii --interval voxels", "misplaced.nii does not match the brain")
		call(t, 2, "roi "+scan+"cbf.nii.gz --atlas blocks.nii", "in the subject's own space")
		call(t, 2, "roi out/sub-3/perf/sub-3_run.json --atlas blocks.nii", "fitted without a template")
	})

	t.Run("the maps in the template", func(t *testing.T) {
		var sidecar struct{ SpatialReference string }
		expect.NoError(t, json.Unmarshal([]byte(text(t, scan+"space-Made_cbf.json")), &sidecar))
		if !strings.HasSuffix(sidecar.SpatialReference, "tpl-Made_T1w.nii") || cohort.VarianceBeside(scan+"space-Made_cbf.nii.gz") == "" {
			t.Errorf("the map refers to %q, or has no variance", sidecar.SpatialReference)
		}
	})

	t.Run("resuming keeps the anatomy", func(t *testing.T) {
		before := text(t, anat+"run.json") // which has its timings
		expect.NoError(t, os.Remove(scan+"cbf.nii.gz"))
		call(t, 0, study+" --participant-label 1", "sub-1_ses-a: skipped", "sub-1_ses-b: fitted")
		call(t, 0, "submit --print -- "+study+" --participant-label 1", "nothing to queue")
		if text(t, anat+"run.json") != before {
			t.Error("the anatomy was worked out again")
		}
	})

	t.Run("prepared files come first", func(t *testing.T) {
		call(t, 0, "bids raw other participant --anat-derivatives out --segment --participant-label 1")
		text(t, "other/sub-1/ses-b/perf/sub-1_ses-b_space-T1w_cbf.json")
		if _, err := os.Stat("other/sub-1/ses-a/anat"); err == nil {
			t.Error("a head that has tissue maps was segmented")
		}
	})

	t.Run("a changed image is queued", func(t *testing.T) {
		expect.NoError(t, os.Rename("raw/sub-2/anat/sub-2_T1w.nii", "raw/sub-1/ses-a/anat/sub-1_ses-a_run-1_T1w.nii"))
		call(t, 0, "submit --print -- "+study+" --participant-label 1", "sbatch")
		call(t, 2, study+" --participant-label 1", "2 of 2 scans failed", "its earlier result is kept")
	})
}

// watcher looks at a run once its first scan is done.
type watcher struct{ look func() }

func (w watcher) Write(line []byte) (int, error) {
	if strings.Contains(string(line), "[1/2]") {
		w.look()
	}
	return len(line), nil
}

func TestNoTableOutlivesAResultInIt(t *testing.T) {
	d := testkit.New(t)
	d.Image("raw/sub-1/perf/sub-1_asl.nii", []float32{10})
	d.Image("raw/sub-2/perf/sub-2_asl.nii", []float32{20})
	const study = "bids raw out participant --pld 1.8 --tau 1.8 --m0 "
	call(t, 0, study+"1000")
	text(t, "out/quality.tsv")
	var midway error
	if code := cli.Main(strings.Fields(study+"2000"), &strings.Builder{}, watcher{func() { _, midway = os.Stat("out/quality.tsv") }}); code != 0 || midway == nil {
		t.Errorf("exit %d; a run that was killed after its first scan would leave the old table: %v", code, midway == nil)
	}
	text(t, "out/quality.tsv")
}
