package fabber_test

import (
	"math"
	"testing"

	"github.com/vbimage/vbimage/internal/testkit"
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

func TestFinalMVNHasFabbersOrder(t *testing.T) {
	d := testkit.New(t)
	d.Image("y.nii", testkit.Volumes(8, 6, func(v, i int) float64 { return float64(10 + v + i*(5-i)) })...)
	out := d.Run("--model=aslrest --data=y.nii --casl --tau=1.4 --inctiss --infertiss --inferart --inferbat " +
		"--pld1=0.25 --pld2=0.5 --pld3=0.75 --pld4=1 --pld5=1.25 --pld6=1.5")
	mvn := out.Series("finalMVN")
	for i, name := range []string{"ftiss", "fblood", "delttiss", "deltblood"} {
		testkit.Near(t, "mean of "+name, mvn[15+i][0], out.Map("mean_" + name)[0], 0)
		testkit.Near(t, "variance of "+name, mvn[i*(i+3)/2][0], out.Map("var_" + name)[0], 1e-4)
	}
}
