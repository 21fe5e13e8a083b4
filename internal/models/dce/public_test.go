package dce_test

import (
	"encoding/csv"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/table"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// record is a row of one of OSIPI's tables, whose cells hold numbers separated by spaces.
type record map[string]string

func osipi(t *testing.T, name string) (records []record) {
	text, err := table.ReadText(testkit.Public(t, "osipi/"+name+".csv"))
	if err != nil {
		t.Fatal(err)
	}
	rows, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	if err != nil || len(rows) < 2 {
		t.Fatalf("%d rows, %v", len(rows), err)
	}
	for _, row := range rows[1:] {
		r := record{}
		for i, cell := range row {
			r[rows[0][i]] = cell
		}
		records = append(records, r)
	}
	return records
}

func (r record) curve(column string) (values []float64) {
	for _, field := range strings.Fields(r[column]) {
		x, err := strconv.ParseFloat(field, 64)
		if err != nil {
			x = math.NaN()
		}
		values = append(values, x)
	}
	return values
}

func (r record) number(column string) float64 { return r.curve(column)[0] }

func oneVoxel(curve []float64) [][]float32 {
	return testkit.Volumes(1, len(curve), func(_, t int) float64 { return curve[t] })
}

// tolerance is OSIPI's, for a column of its tables.
type tolerance struct {
	column, param            string
	unit, absolute, relative float64
}

func TestOSIPIKinetics(t *testing.T) {
	var (
		ktrans = tolerance{"Ktrans", "ktrans", 1, 0.005, 0.1}
		leak   = tolerance{"ps", "ktrans", 1, 0.005, 0.1}
		ps     = tolerance{"ps", "ps", 1, 0.005, 0.1}
		fp     = tolerance{"fp", "fp", 100, 5, 0.1}
		ve     = tolerance{"ve", "ve", 1, 0.05, 0}
		vp     = tolerance{"vp", "vp", 1, 0.025, 0}
	)
	for _, c := range []struct {
		file, kinetics, tissue, plasma string
		delay                          float64 // in the file, in seconds
		checks                         []tolerance
	}{
		{"dce_DRO_data_tofts", "tofts", "C", "ca", 0, []tolerance{ktrans, ve}},
		{"dce_DRO_data_extended_tofts", "etofts", "C", "ca", 0, []tolerance{ktrans, ve, vp}},
		{"patlak_sd_0.02_delay_0", "patlak", "C_t", "cp_aif", 0, []tolerance{leak, vp}},
		{"patlak_sd_0.02_delay_5", "patlak", "C_t", "cp_aif", 5, []tolerance{leak, vp}},
		{"2cum_sd_0.0025_delay_0", "uptake", "C_t", "cp_aif", 0, []tolerance{fp, ps, vp}},
		{"2cxm_sd_0.001_delay_0", "2cxm", "C_t", "cp_aif", 0, []tolerance{fp, ps, ve, vp}},
	} {
		t.Run(c.file, func(t *testing.T) {
			// Curves with one input function go into one image.
			groups := map[string][]record{}
			for _, r := range osipi(t, c.file) {
				groups[r[c.plasma]] = append(groups[r[c.plasma]], r)
			}
			dir := testkit.New(t)
			for _, group := range groups {
				times := group[0].curve("t")
				dir.Columns("times.txt", times)
				dir.Columns("aif.txt", group[0].curve(c.plasma))
				var curves [][]float64
				for _, r := range group {
					curves = append(curves, r.curve(c.tissue))
				}
				fit := func(shift int, flags string) testkit.Output {
					dir.Image("conc.nii", testkit.Volumes(len(group), len(times), func(v, i int) float64 {
						return curves[v][max(i-shift, i%max(shift, 1))]
					})...)
					return dir.Run("--model dce --kinetics %s --input conc --data conc.nii --times times.txt --aif-data aif.txt %s", c.kinetics, flags)
				}
				out := fit(0, fmt.Sprint("--infer-delay=", c.delay > 0))
				for _, check := range c.checks {
					for v, got := range out.Map("mean_" + check.param) {
						want := group[v].number(check.column)
						testkit.Near(t, group[v]["label"]+" "+check.param, check.unit*float64(got), want, check.absolute+check.relative*want)
					}
				}
				if c.delay > 0 {
					checkDelay(t, out, c.delay)
				}
				if slices.Contains(c.checks, fp) {
					checkLater(t, fit(0, "--infer-delay"), fit(int(5/(times[1]-times[0])), "--infer-delay"), c.checks)
				}
			}
		})
	}
}

func checkDelay(t *testing.T, out testkit.Output, seconds float64) {
	for _, got := range out.Map("mean_delay") {
		testkit.Near(t, "delay", 60*got, seconds, 1)
	}
}

// checkLater checks that curves which come 5 s later, and so lose their last frames, give the same.
func checkLater(t *testing.T, prompt, later testkit.Output, checks []tolerance) {
	checkDelay(t, later, 5)
	for _, check := range checks {
		want, variance := prompt.Map("mean_"+check.param), prompt.Map("var_"+check.param)
		for v, got := range later.Map("mean_" + check.param) {
			testkit.Near(t, "delayed "+check.param, got, want[v], math.Sqrt(float64(variance[v])))
		}
	}
}

func TestOSIPIT1(t *testing.T) {
	for file, perSecond := range map[string]float64{"t1_brain_data": 1, "t1_quiba_data": 1000} {
		records, dir := osipi(t, file), testkit.New(t)
		for _, r := range records {
			dir.Image("vfa.nii", oneVoxel(r.curve("s"))...)
			list := func(column string) string { return strings.Join(strings.Fields(r[column]), ",") }
			out := dir.Run("--model vfa --data vfa.nii --fa %s --tr %s", list("FA"), list("TR"))
			want := perSecond * r.number("R1")
			testkit.Near(t, r["label"], 1/out.Map("mean_t1")[0], want, 0.05+0.05*want)
		}
	}
}

func TestOSIPISignalToConcentration(t *testing.T) {
	records, dir := osipi(t, "SI2Conc_data"), testkit.New(t)
	for _, r := range records {
		dir.Image("signal.nii", oneVoxel(r.curve("s"))...)
		out := dir.Run("--model dce --data signal.nii --delt 2s --aif parker --delay 30s --fa %s --tr %s --r1 %s --t10 %s --baseline 2-%s --save conc",
			r["FA"], r["TR"], r["r1"], r["T1base"], r["numbaselinepts"])
		got := out.Series("conc")
		for i, want := range r.curve("conc") {
			testkit.Near(t, r["label"], got[i][0], want, 1e-5+1e-5*math.Abs(want))
		}
	}
}

// With no leak and a plasma fraction of 1, the tissue curve is the input function itself.
func TestOSIPIPopulationCurves(t *testing.T) {
	for file, source := range map[string]string{"ParkerAIF_ref": "parker", "GeorgiouAIF_ref": "georgiou"} {
		times, want := map[string][]float64{}, map[string][]float64{}
		for _, r := range osipi(t, file) {
			times[r["label"]] = append(times[r["label"]], 60*r.number("time"))
			want[r["label"]] = append(want[r["label"]], r.number("Cb"))
		}
		dir := testkit.New(t)
		for label := range times {
			dir.Columns("times.txt", times[label])
			out := dir.Run("simulate --model dce --kinetics patlak --input conc --times times.txt --aif %s --aif-hct 0 --delay 0 --param ktrans=0 --param vp=1 --shape 1,1,1", source)
			for i, got := range testkit.Read(t, out.Dir) {
				testkit.Near(t, source+" "+label, got[0], want[label][i], 1e-4+0.01*want[label][i])
			}
		}
	}
}

func TestBreastScanFromFlipAnglesToKtrans(t *testing.T) {
	data, dir := testkit.Public(t, "dce-breast"), testkit.New(t)
	t1 := dir.Run("--model vfa --data %s/vfa.nii.gz --fa 20,18,16,14,12,10,8,6,4,2 --tr 7.939ms", data)
	out := dir.Run("--model dce --data %s/dce.nii.gz --fa 20 --tr 7.939ms --r1 4.5 --t10 %s/mean_t1.nii.gz --aif conc --aif-data %[1]s/aif.txt --save conc,iauc", data, t1.Dir)
	out.Says("16.43 s")
	region := testkit.Read(t, data+"/enhancing.nii.gz")[0]
	median := func(values []float32) float64 {
		var inside []float32
		for v, x := range values {
			if region[v] > 0 {
				inside = append(inside, x)
			}
		}
		return testkit.Median(len(inside), func(i int) float64 { return float64(inside[i]) })
	}
	// From an independent least-squares fit.
	testkit.Near(t, "T1", median(t1.Map("mean_t1")), 2.02, 0.202)
	testkit.Near(t, "Ktrans", median(out.Map("mean_ktrans")), 0.082, 0.0082)
	testkit.Near(t, "ve", median(out.Map("mean_ve")), 0.31, 0.031)
	for _, name := range strings.Fields("mean_ktrans var_ktrans mean_ve var_ve mean_vp var_vp mean_kep var_kep freeEnergy conc iauc") {
		if slices.ContainsFunc(slices.Concat(out.Series(name)...), func(x float32) bool { return !(math.Abs(float64(x)) < math.MaxFloat32) }) {
			t.Errorf("%s is not finite everywhere", name)
		}
	}
}
