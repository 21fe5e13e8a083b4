package fit_test

import (
	"encoding/csv"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// tableOf lays out a series, after the cells of any first columns: their header, and then one for each row.
func tableOf(volumes [][]float32, first ...string) string {
	lines := make([]string, 1+len(volumes))
	for i, cells := range first {
		lines[i] = cells + ","
	}
	for v := range volumes[0] {
		lines[0] += fmt.Sprintf("roi%d,", v)
		for t, volume := range volumes {
			lines[1+t] += fmt.Sprint(volume[v], ",")
		}
	}
	return strings.ReplaceAll(strings.Join(lines, "\n")+"\n", ",\n", "\n")
}

func readTSV(t *testing.T, path string) [][]string {
	t.Helper()
	text, err := os.ReadFile(path)
	expect.NoError(t, err)
	tsv := csv.NewReader(strings.NewReader(string(text)))
	tsv.Comma = '\t'
	rows, err := tsv.ReadAll()
	expect.NoError(t, err)
	return rows
}

// sameInTables holds every map of an image's fit against the tables of another.
func sameInTables(t *testing.T, image, table testkit.Output) {
	t.Helper()
	estimates := readTSV(t, table.Dir+"/"+result.EstimatesFile)
	for _, out := range image.Run().Outputs {
		name := nifti.Stem(out.File)
		if name == out.File {
			continue
		}
		var cell func(t, v int) string
		if j := slices.Index(estimates[0], name); j > 0 {
			cell = func(_, v int) string { return estimates[1+v][j] }
		} else {
			rows := readTSV(t, table.Dir+"/"+name+".tsv")
			cell = func(t, v int) string { return rows[1+t][v] }
		}
		for i, volume := range image.Series(name) {
			for v, want := range volume {
				got, err := strconv.ParseFloat(cell(i, v), 32)
				if absent := image.Map("status")[v] == 0 && name != "status"; absent != (cell(i, v) == "n/a") || !absent && (err != nil || float32(got) != want) {
					t.Fatalf("%s of curve %d is %s, and %g in the image", name, v, cell(i, v), want)
				}
			}
		}
	}
}

func TestEveryModelFitsATableAsItDoesAnImage(t *testing.T) {
	eachExample(t, func(t *testing.T, flags string, volumes [][]float32) {
		dir := testkit.New(t)
		inputs(dir)
		dir.Image("data.nii", volumes...)
		dir.Text("data.csv", tableOf(volumes))
		table := dir.Run("%s --data data.csv --report", flags)
		sameInTables(t, dir.Run("%s --data data.nii", flags), table)
		if table.Says("1 of the curves are all zero"); strings.Contains(table.Stderr, "voxel") || strings.Contains(table.Stderr, "no curves") {
			t.Errorf("the messages are:\n%s", table.Stderr)
		}
	})
}

func TestColumnsGiveOptions(t *testing.T) {
	const formula = "--model formula --formula a+b*t --prior a=0:500 --prior b=0:9"
	const dce = "--model dce --fa 15 --tr 5ms --r1 4.5 --t10 1.4"
	for _, c := range []struct{ flags, columns, asFlags string }{
		{formula, "time 0 15 30 60 120 240", "--times times.txt"},
		{formula, "Time_min 0 0.25 0.5 1 2 4", "--times times.txt"},
		{"--model gp", "t(ms) 0 15e3 30e3 60e3 120e3 240e3", "--times times.txt"},
		{"--model gp --delt 3s", "time 0 3 6 9 12 15", ""},
		{dce + " --aif-data aif", "time,aif 0,0 15,5 30,2 60,1 120,0.5 240,0.25", "--times times.txt"},
		{"--model ir", "time 0.05 0.2 0.5 1 2 4", "--ti 0.05,0.2,0.5,1,2,4"},
		{"--model ir --ti 0.05,0.2,0.5,1,2,4", "TI(ms) 50 200 500 1000 2000 4000", ""},
		{"--model vfa --tr 5ms", "fa(deg) 2 4 8 12 20 30", "--fa 2,4,8,12,20,30"},
		{"--model asl --tau 1.4", "PLD 1.5 0.5 1 1.5 0.5 1", "--pld 1.5,0.5,1.0 --ibf rpt"},
		{"--model asl --iaf tc", "ti,tau 1,0.7 1,0.7 2,0.8 2,0.8 3,0.9 3,0.9", "--ti 1.0,2.0,3.0 --tau 0.7,0.8,0.9"},
		{"--model poly --degree 1", "frame,time 1,0 2,5 3,10 4,15 5,20 6,25", ""},
	} {
		t.Run(c.columns, func(t *testing.T) {
			dir, volumes := testkit.New(t), series(6)
			dir.Image("data.nii", volumes...)
			dir.Text("data.csv", tableOf(volumes, strings.Fields(c.columns)...))
			dir.Text("times.txt", "0 15 30 60 120 240")
			dir.Text("aif", "0 5 2 1 0.5 0.25")
			image := dir.Run("%s %s --data data.nii", c.flags, c.asFlags)
			expect.NoError(t, os.Remove("aif"))
			table := dir.Run("%s --data data.csv --report", c.flags)
			if sameInTables(t, image, table); strings.Contains(table.Stderr, "no curves") {
				t.Error(table.Stderr)
			}
		})
	}
}

func TestValuesOfEachCurveGoByName(t *testing.T) {
	dir, volumes := testkit.New(t), [][]float32{{30, 31}, {60, 58}, {50, 45}}
	dir.Image("data.nii", volumes...)
	dir.Image("b1.nii", []float32{0.8, 1.2})
	dir.Text("data.csv", tableOf(volumes))
	dir.Text("b1.csv", "other,roi1,roi0\n1,1.2,0.8\n")
	dir.Text("short.csv", "roi1\n1.2\n")
	const vfa = "--model vfa --fa 2,6,15 --tr 5ms"
	sameInTables(t, dir.Run("%s --data data.nii --b1 b1.nii", vfa), dir.Run("%s --data data.csv --b1 b1.csv", vfa))
	dir.Text("mask.csv", "roi1,roi0\n1,0\n")
	if masked := dir.Run("%s --data data.csv --mask mask.csv", vfa).Run(); masked.Status.Outside != 1 || len(masked.Warnings) > 0 {
		t.Errorf("a mask leaves out %d curves, with the warnings %q", masked.Status.Outside, masked.Warnings)
	}
	dir.Refuse(vfa+" --data data.csv --b1 short.csv", `short.csv has no column "roi0"`)
	dir.Refuse(vfa+" --data data.csv --b1 data.csv", "has 3 values for each curve")
}

func TestUntidyTablesGiveTheSameLine(t *testing.T) {
	dir := testkit.New(t)
	for text, name := range map[string]string{
		"a\n1.5\n2.5\n3.5\n":                                   "a",
		"grey matter\n1,5\n2,5\n3,5":                           "grey matter",
		"\ufefftime;a;\r\n0;1,5;\r\n2;2,5;\r\n4;3,5;\r\n":      "a",
		"# note\n,\"x, \"\"y\"\"\"\n0,1.5\n1,2.5\n\n2,3.5\n":   `x, "y"`,
		"Patient 12\n=1+1\ttime (s)\n1.5\t0\n2.5\t1\n3.5\t2\n": "'=1+1",
	} {
		dir.Text("data.CSV", text)
		rows := readTSV(t, dir.Run("--model poly --degree 1 --data data.CSV").Dir+"/"+result.EstimatesFile)
		intercept, _ := strconv.ParseFloat(rows[1][slices.Index(rows[0], "mean_c0")], 64)
		if expect.Near(t, "the intercept of "+text, intercept, 0.5, 1e-3); len(rows) != 2 || rows[0][0] != "curve" || rows[1][0] != name {
			t.Errorf("%q gives %q", text, rows)
		}
	}
}

func TestDoubtfulTablesAreRefused(t *testing.T) {
	const poly, timed = "--model poly --degree 0", "time,a\n0,5\n1,7\n2,6\n3,4\n4,3\n"
	dir := testkit.New(t)
	dir.Text("times.txt", "0 1 2 3 4")
	for _, c := range []struct{ flags, text, says string }{
		{poly, "1,2\n3,4\n", "does not start with the names"},
		{poly, "a,b\n", "has no rows"},
		{poly, "time\n1\n2\n", "no curve to fit"},
		{poly, "a,b\n1,2\n3,\n", `line 3: column "b": a value is missing`},
		{poly, "a,b\n1,2\n3\n", "line 3: 1 cells"},
		{poly, "a,b\n1,2\n3,4\n5,6x\n", `"6x" is not a number`},
		{poly, "a,a\n1,2\n", `more than one column is called "a"`},
		{poly, "t,Time,a\n1,2,3\n", `more than one column is called "time"`},
		{poly, "a,,b\n1,2,3\n", "column 2 has no name"},
		{poly, "time,0,4\ncortex,1,2\n", "curves in rows"},
		{poly, "time,0,4\n17,1,2\n53,3,4\n", "curves in rows"},
		{poly, "time (h),a\n1,2\n", "not a supported unit"},
		{poly, "seconds,a\n0,2\n5,3\n10,1\n", "looks like times"},
		{poly + " --shard 1/2", timed, "--shard has no effect on a table"},
		{poly + " --spatial c0", timed, "--spatial needs an image"},
		{poly + " --anat t1.nii", timed, "--anat needs an image"},
		{"--model asl --tau 1.4", timed, "the option that it gives: pld, ti"},
		{"--model ir --ti 1,2,3,4,5", timed, "--ti is given too"},
		{"--model gp --times times.txt", timed, "--times is given too"},
		{"--model gp --delt 2s", timed, "not the times of --delt 2s"},
	} {
		dir.Text("data.csv", c.text)
		dir.Refuse(c.flags+" --data data.csv", c.says)
	}
	dir.Text("data.txt", timed)
	dir.Refuse(poly+" --data data.txt", "in .tsv or .csv")
	dir.Text("data.csv", "time,a\n0,5\n1,7\n9,6\n")
	dir.Run("%s --data data.csv", poly).Says("are uneven, but --model poly goes by the order")
}

func TestOtherCommandsTakeTheResultOfATable(t *testing.T) {
	dir, volumes := testkit.New(t), series(12)
	dir.Image("data.nii", volumes...)
	dir.Text("data.csv", tableOf(volumes))
	fit := func(data string, degree int) string {
		return dir.Run("--model poly --data %s --degree %d", data, degree).Dir
	}
	first := fit("data.csv", 1)
	sameInTables(t, dir.Run("compare %s %s", fit("data.nii", 1), fit("data.nii", 2)), dir.Run("compare %s %s --report", first, fit("data.csv", 2)))
	dir.Refuse("roi --labels data.nii "+first, "has no regions")
	dir.Refuse("--model poly --degree 1 --data data.nii --init "+first, "cannot be used with a table")
}
