package fabber_test

import (
	"math"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/testkit"
)

func TestPolynomialFromAnOptionFile(t *testing.T) {
	d := testkit.New(t)
	d.Image("y.nii", testkit.Volumes(8, 20, func(v, i int) float64 { return 3 + 2*float64(i+1) + 0.01*math.Sin(float64(7*i+v)) })...)
	d.Text("options", "model = poly # a line\ndegree=1\n--method=vb --max-iterations=1\n")
	out := d.Run("-f options --data=y.nii")
	out.Says("--max-iterations: no effect")
	testkit.Near(t, "c1", out.Map("mean_c1")[0], 2.0, 0.01)
	sd := out.Map("noise_stdevs")[0]
	testkit.Near(t, "noise variance", sd*sd/out.Series("finalMVN")[5][0], 1.0, 1e-5)
	d.Refuse("-f options --data=y.nii --mcsteps=2", "--mcsteps")
	d.Text("loop", "optfile=loop")
	d.Refuse("-@ loop", "nested")
}

func TestQuotesInAnOptionFile(t *testing.T) {
	d := testkit.New(t)
	for path, lines := range map[string][]string{
		"a b#1.nii": {`--data="a b#1" # comment`, `--data 'a b#1'`, `data = "a b#1" # it's "so"`},
		"it's.nii":  {`--data=it's --noise=white # it's`, `data=it's`, `--data="it's"`},
	} {
		d.Image(path, testkit.Volumes(2, 4, func(_, i int) float64 { return float64(i) })...)
		for _, line := range lines {
			d.Text("options", line)
			testkit.Near(t, line, d.Run("-f options --model=poly --degree=0").Map("mean_c0")[0], 1.5, 1e-3)
		}
	}
}

func TestFinalMVNHasFabbersOrder(t *testing.T) {
	d := testkit.New(t)
	d.Image("y.nii", testkit.Volumes(8, 6, func(v, i int) float64 { return float64(10 + v + i*(5-i)) })...)
	out := d.Run("--model=aslrest --data=y.nii --casl --tau=1.4 --inctiss --infertiss --inferart --incbat --inferbat " +
		"--pld1=0.25 --pld2=0.5 --pld3=0.75 --pld4=1 --pld5=1.25 --pld6=1.5")
	mvn := out.Series("finalMVN")
	for i, name := range []string{"ftiss", "fblood", "delttiss", "deltblood"} {
		testkit.Near(t, "mean of "+name, mvn[15+i][0], out.Map("mean_" + name)[0], 0)
		testkit.Near(t, "variance of "+name, mvn[i*(i+3)/2][0], out.Map("var_" + name)[0], 1e-4)
	}
}

func TestSeveralDataFiles(t *testing.T) {
	d := testkit.New(t)
	part := func(name string, first, step int) {
		d.Image(name, testkit.Volumes(4, 5, func(v, i int) float64 { return 2*float64(first+step*i) + 0.01*math.Sin(float64(7*i+v)) })...)
	}
	for order, second := range map[string][2]int{"": {2, 2}, "--data-order=concatenate": {6, 1}} {
		part("a.nii", 1, second[1])
		part("b.nii.gz", second[0], second[1])
		out := d.Run("--model=poly --degree=1 --data1=a --data2=b %s", order)
		testkit.Near(t, "slope with "+order, out.Map("mean_c1")[0], 2.0, 0.01)
	}
	d.Image("short.nii", make([]float32, 4))
	d.Refuse("--model=poly --degree=1 --data1=a --data2=short", "cannot be interleaved")
}

func TestContinueFromAnUncompressedMVN(t *testing.T) {
	t.Setenv("FSLOUTPUTTYPE", "NIFTI")
	d := testkit.New(t)
	d.Image("y.nii", testkit.Volumes(8, 6, func(v, i int) float64 { return float64(10 + v + i*(5-i)) })...)
	const timing = " --data=y.nii --tau=1.4 "
	const fit = "--model=aslrest --casl --inctiss --infertiss --incbat --inferbat --pld1=0.25 --pld2=0.5 --pld3=0.75 --pld4=1 --pld5=1.25 --pld6=1.5" + timing
	first := d.Run(fit)
	want := testkit.Read(t, first.Dir+"/mean_ftiss.nii")[0][0]
	again := d.Run(fit+"--continue-from-mvn=%s/finalMVN.nii", first.Dir)
	testkit.Near(t, "continued", testkit.Read(t, again.Dir+"/mean_ftiss.nii")[0][0]/want, 1.0, 0.01)
	// One evaluation cannot leave its start.
	held := d.Run("--model=asl --pld=0.25,0.5,0.75,1,1.25,1.5 --max-iterations=1 --init-names=ftiss,delttiss --init-mvn=%s/finalMVN.nii"+timing, first.Dir)
	testkit.Near(t, "start", held.Map("mean_ftiss")[0]/want, 1.0, 1e-3)
	d.Refuse(fit+"--infertau --continue-from-mvn="+first.Dir+"/finalMVN.nii", "not the finalMVN of 3")
	more := d.Run(fit + "--infertau --infert1")
	testkit.Near(t, "T_1b", testkit.Read(t, more.Dir+"/mean_T_1b.nii")[0][0], 1.65, 0.1)
}
