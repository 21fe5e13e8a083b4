package fabber_test

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

func TestFlatPriorsStayFlatForALargeSignal(t *testing.T) {
	d := testkit.New(t)
	d.Phantom(phantom.ExtendedTofts(phantom.Spec{Shape: [3]int{voxels, 1, 1}, Noise: 0.005}), "signal")
	dce := testkit.Read(t, "signal")
	asl := testkit.Volumes(voxels, 48, func(v, i int) float64 { return usual(v, i) + 0.5*math.Sin(float64(7*i*i+v)) })
	d.Columns("basis.txt", slices.Repeat([]float64{1e-3}, 48))
	for _, c := range []struct {
		command, name string
		series        [][]float32
	}{
		{pcasl, "ftiss", asl},
		{pcasl + "--inferart --ardoff", "ftiss", asl},
		{"--model=poly --degree=1 --data=y --method=vb", "c0", asl},
		{"--model=linear --basis=basis.txt --data=y --method=vb", "Parameter_1", asl},
		{strings.Replace(toftsPhantom, "=signal", "=y", 1) + "--infer-vp", "sig0", dce},
	} {
		fit := func(factor float64) []float32 {
			d.Image("y.nii", testkit.Volumes(voxels, len(c.series), func(v, i int) float64 { return factor * float64(c.series[i][v]) })...)
			return d.Run("%s", c.command).Map("mean_" + c.name)
		}
		want := fit(1)
		for _, factor := range []float64{1e4, 1e6, 1e9} {
			for v, got := range fit(factor) {
				testkit.Near(t, c.command, float64(got/want[v])/factor, 1.0, 0.001)
			}
		}
	}
}

func TestAPriorThatIsNotWidened(t *testing.T) {
	const poly = "--model=poly --degree=0 --data=y --method=vb "
	d := series(t, 20, func(_, i int) float64 { return 1e8 * float64(1+i%2) })
	testkit.Within(t, "c0 under a stated precision", float64(d.Run(poly + "--PSP_byname1=c0 --PSP_byname1_prec=1e-12").Map("mean_c0")[0]), 0, 1e6)
	d = series(t, 20, func(_, i int) float64 { return 1 + 1e8*float64(min(i, 1)) })
	d.Run(poly).Says("warning: a signal of 1e+08 is too large")
}
