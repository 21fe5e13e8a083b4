package command_test

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/cli"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// fitLevels fits a constant to series that wobble about the given levels.
func fitLevels(d *testkit.Dir, levels []float64) testkit.Output {
	d.Image("levels.nii", testkit.Volumes(len(levels), 8, func(v, t int) float64 { return levels[v] + 0.01*float64(t%2*2-1) })...)
	return d.Run("--model poly --degree 0 --data levels.nii")
}

func printed(t *testing.T, command string) (stdout, stderr string) {
	t.Helper()
	var out, messages bytes.Buffer
	if code := cli.Main(strings.Fields(command), &out, &messages); code != 0 {
		t.Fatalf("vbimage %s: exit %d\n%s", command, code, &messages)
	}
	return out.String(), messages.String()
}

func records(t *testing.T, text string, separator rune) [][]string {
	t.Helper()
	reader := csv.NewReader(strings.NewReader(text))
	reader.Comma = separator
	rows, err := reader.ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	return rows
}

func readJSON(t *testing.T, path string, into any) {
	t.Helper()
	text, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(text, into)
	}
	if err != nil {
		t.Fatal(err)
	}
}

func TestROI(t *testing.T) {
	d := testkit.New(t)
	fit := fitLevels(d, []float64{1, 2, 6, math.NaN(), -4, math.NaN(), 100, 7})
	// The labels are stored from right to left.
	d.Grid = nifti.NewGrid([3]int{8, 1, 1}, [3]float64{1, 1, 1})
	d.Grid.QForm.Code, d.Grid.SForm.Matrix[0] = nifti.NoSpace, [4]float64{-1, 0, 0, 7}
	d.Image("labels.nii", []float32{1001, 0, 9, 3, 2, 2, 1.99999, 2})
	d.Text("names.tsv", "index\tname\n2\t=HYPERLINK(\"x\",1)\n3\t-2+3\n9\t@<b>\n")
	command := "roi " + fit.Dir + " --labels labels.nii --names names.tsv --interval voxels"

	text, messages := printed(t, command)
	rows := records(t, text, '\t')
	if got := strings.Join(rows[0], " "); got != "label name parameter unit count excluded mean median sd weighted_mean lower upper interval" || len(rows) != 5 {
		t.Fatal(text)
	}
	if rows[1][1] != `'=HYPERLINK("x",1)` || rows[2][1] != "'-2+3" || rows[3][1] != "'@<b>" || rows[2][6] != "-4" || rows[3][6] != "n/a" {
		t.Error(text)
	}
	if !strings.Contains(messages, "no name for 1 of the labels, the first being 1001") {
		t.Error(messages)
	}
	text, _ = printed(t, command+" --format csv")
	if !slices.Equal(records(t, text, ',')[1], rows[1]) {
		t.Error(text)
	}

	printed(t, command+" --output table.json")
	var table []struct {
		Name             string
		Count, Excluded  int
		Mean, Median, SD *float64
		Upper            float64
	}
	readJSON(t, "table.json", &table)
	if r := table[0]; r.Name != `=HYPERLINK("x",1)` || r.Count != 3 || r.Excluded != 1 || table[1].SD != nil || table[2].Mean != nil || table[2].Excluded != 1 {
		t.Fatalf("%+v", table)
	}
	testkit.Near(t, "mean", *table[0].Mean, 3.0, 1e-5)
	testkit.Near(t, "median", *table[0].Median, 2.0, 1e-5)
	testkit.Near(t, "upper", table[0].Upper, 3+4.302653*math.Sqrt(7.0/3), 1e-4)

	for _, output := range []string{"table.json", "names.tsv --overwrite", fit.Dir + "/run.json --overwrite", ". --overwrite"} {
		var sink bytes.Buffer
		if code := cli.Main(strings.Fields(command+" --output "+output), &sink, &sink); code != 2 {
			t.Errorf("--output %s: exit %d", output, code)
		}
	}
	d.Image("blurred.nii", []float32{1, 1, 1.5, 2, 2, 2, 2, 2})
	d.Image("huge.nii", []float32{1, 1, 6e8, 2, 2, 2, 2, 2})
	d.Image("empty.nii", make([]float32, 8))
	d.Grid = nifti.Grid{}
	d.Image("small.nii", []float32{1, 2})
	for labels, says := range map[string]string{"blurred": "nearest neighbour", "huge": "must be below", "empty": "is empty", "small": "has shape"} {
		d.Refuse("roi "+fit.Dir+" --labels "+labels+".nii", says)
	}
	d.Refuse("roi --labels labels.nii", "one output folder")
}

func TestROILeavesOutWinnersWithoutTheParameter(t *testing.T) {
	d := testkit.New(t)
	d.Image("data.nii", testkit.Volumes(4, 20, func(v, t int) float64 { return 10 + float64(v/2*3*t) + 0.01*float64(t%2) })...)
	d.Image("labels.nii", []float32{1, 1, 1, 1})
	which := d.Run("compare %s %s", d.Run("--model poly --degree 0 --data data.nii").Dir, d.Run("--model poly --degree 1 --data data.nii").Dir)
	text, _ := printed(t, "roi "+which.Dir+" --labels labels.nii")
	if slope := records(t, text, '\t')[2]; slope[2] != "c1" || slope[4] != "2" || slope[5] != "2" || !strings.HasPrefix(slope[6], "3.000") {
		t.Error(text)
	}
}

func TestClasses(t *testing.T) {
	const n = 1200
	d, random := testkit.New(t), rand.New(rand.NewPCG(1, 1))
	truth := testkit.Values(n, func(v int) float64 { return []float64{0, 0, 1, 1, 1, 1, 1, 1, 2, 2, 2, 3}[v%12] })
	levels := make([]float64, n)
	for v, class := range truth {
		levels[v] = 20 + 8*float64(class) + random.NormFloat64()
		if class == 0 {
			levels[v] = math.NaN()
		}
	}
	fit := fitLevels(d, levels)
	d.Image("copy.nii", fit.Map("mean_c0"))
	d.Image("other.nii", testkit.Values(n, func(v int) float64 { return 1e-6 * (float64(truth[v]) + random.NormFloat64()) }))
	d.Image("all.nii", testkit.Values(n, func(int) float64 { return 1 }))
	d.Image("some.nii", testkit.Values(n, func(v int) float64 { return 3 - float64(truth[v]) }))

	testkit.Near(t, "classes at most", float64(len(d.Run("classes --max-classes 2 --data copy.nii").Series("probability"))), 2.0, 0)
	for _, inputs := range []string{fit.Dir + "/mean_c0.nii.gz --keep-zeros", "copy.nii --mask all.nii", "copy.nii --data other.nii"} {
		out := d.Run("classes --max-classes 8 --data %s", inputs)
		labels, probability := out.Map("labels"), out.Series("probability")
		testkit.Within(t, "labelled rightly", testkit.Fraction(n, func(v int) bool { return labels[v] == truth[v] }), 0.99, 1)
		var file struct {
			Classes []struct {
				Voxels int
				Mean   []float64
			}
		}
		readJSON(t, out.Dir+"/classes.json", &file)
		if len(file.Classes) != 3 || len(probability) != 3 || out.Run().Status.Estimated() != 1000 {
			t.Fatalf("%s: %+v", inputs, file)
		}
		testkit.Near(t, "the mean of class 2", file.Classes[1].Mean[0], 36.0, 0.2)
		testkit.Near(t, "its voxels", float64(file.Classes[1].Voxels), 300.0, 3)
		for v, status := range out.Map("status") {
			sum := probability[0][v] + probability[1][v] + probability[2][v]
			if (status == 1) != (truth[v] > 0) || !(math.Abs(float64(sum-min(truth[v], 1))) <= 1e-6) {
				t.Fatalf("%s: voxel %d has status %g and probability %g", inputs, v, status, sum)
			}
		}
	}
	masked := d.Run("classes --data copy.nii --mask some.nii")
	masked.Says("200 voxels have no class")
	if s := masked.Run().Status; s.Outside != 100 || s.Unusable != 200 || len(masked.Series("probability")) != 2 {
		t.Errorf("with a mask: %+v", s)
	}
	if got := len(d.Run("classes --data copy.nii --keep-zeros").Series("probability")); got != 4 {
		t.Errorf("%d classes with the zeros", got)
	}
	d.Image("zeros.nii", make([]float32, n))
	d.Refuse("classes --data copy.nii --data all.nii", "all.nii has the same value")
	d.Refuse("classes --data zeros.nii", "no voxel has a value")
	d.Refuse("classes --data levels.nii", "has 8 volumes")
	d.Refuse("roi "+masked.Dir+" --labels all.nii", "no mean_ and var_ maps")
}
