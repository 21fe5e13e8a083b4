package asl_test

import (
	"math"
	"testing"

	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// The flow in signal units is the same in every run, so cbf shows the efficiency times the M0 of blood.
func TestCalibrationFollowsItsFormula(t *testing.T) {
	const voxels, flow = 12, 10
	dir := testkit.New(t)
	dir.Grid = nifti.NewGrid([3]int{4, 3, 1}, [3]float64{2, 3, 5})
	m0 := func(v int) float64 { return 1000 + 150*float64(v*v%7) }
	t1 := func(v int) float64 { return 0.8 + 0.2*float64(v) }
	dir.Image("m0.nii", testkit.Values(voxels, m0))
	dir.Image("t1.nii", testkit.Values(voxels, t1))
	dir.Image("region.nii", testkit.Values(voxels, func(v int) float64 { return float64(v / 10) }))
	region := (m0(10) + m0(11)) / 2
	recovered := func(t1 float64) float64 { return 1 - math.Exp(-2/t1) }
	blurred := func(v int) float64 {
		sum, total := 0.0, 0.0
		for w := range voxels {
			mm := math.Hypot(2*float64(v%4-w%4), 3*float64(v/4-w/4))
			weight := math.Pow(0.5, mm*mm/(2.5*2.5)) // a half at half the FWHM
			sum, total = sum+weight*m0(w), total+weight
		}
		return sum / total
	}
	continuous := func(t1b float64) float64 { return 2 * t1b * math.Exp(-1.5/t1b) * (1 - math.Exp(-0.8/t1b)) }
	dir.Text("7T.json", `{"MagneticFieldStrength": 7}`)
	dir.Text("suppressed.json", `{"BackgroundSuppression": true, "BackgroundSuppressionNumberPulses": 4}`)

	pcasl, pasl := continuous(1.65), 2*0.8*math.Exp(-1.5/1.65)
	for _, c := range []struct {
		flags        string
		shape, alpha float64
		blood        func(v int) float64
	}{
		{"--m0 900", pcasl, 0.85, func(int) float64 { return 1000 }},
		{"--m0 900 --labeling casl", pcasl, 0.68, func(int) float64 { return 1000 }},
		{"--m0 900 --labeling pasl", pasl, 0.98, func(int) float64 { return 1000 }},
		{"--m0 900 --labeling casl --sidecar suppressed.json", pcasl, 0.68 * math.Pow(0.95, 4), func(int) float64 { return 1000 }},
		{"--m0 900 --alpha 0.6 --sidecar suppressed.json", pcasl, 0.6, func(int) float64 { return 1000 }},
		{"--m0 900 --sidecar 7T.json", continuous(1.316 + 0.110*7), 0.85, func(int) float64 { return 1000 }},
		{"--m0 900 --lambda 0.75 --m0-scale 3", pcasl, 0.85, func(int) float64 { return 3600 }},
		{"--m0-blood 700 --lambda 0.75 --m0-scale 3", pcasl, 0.85, func(int) float64 { return 2100 }},
		{"--m0 900 --m0-tr 2 --t1 1.7", pcasl, 0.85, func(int) float64 { return 1000 / recovered(1.7) }},
		{"--m0 900 --m0-tr 2 --t1 t1.nii", pcasl, 0.85, func(v int) float64 { return 1000 / recovered(t1(v)) }},
		{"--m0 m0.nii --m0-tr 2 --t1 t1.nii", pcasl, 0.85, func(v int) float64 { return m0(v) / 0.9 / recovered(t1(v)) }},
		{"--m0 m0.nii --m0-smooth 5", pcasl, 0.85, func(v int) float64 { return blurred(v) / 0.9 }},
		{"--m0 m0.nii --m0-region region.nii --m0-scale 3", pcasl, 0.85, func(int) float64 { return 3 * region / 1.15 }},
		{"--m0 m0.nii --m0-region region.nii --m0-tr 2 --m0-te 40ms", pcasl, 0.85, func(int) float64 {
			return region / 1.15 / recovered(4.3) * math.Exp(0.04/0.75-0.04/0.15)
		}},
		{"--m0 m0.nii --m0-region region.nii --m0-region-tissue gm --m0-tr 2 --te 10ms --m0-te 40ms", pcasl, 0.85, func(int) float64 {
			return region / 0.98 / recovered(1.3) * math.Exp(0.04/0.1-0.01/0.15)
		}},
	} {
		dir.Image("diff.nii", testkit.Volumes(voxels, 2, func(_, _ int) float64 { return flow * c.shape })...)
		for v, got := range dir.Run("--model asl --data diff.nii --pld 1.5 --tau 0.8 %s", c.flags).Map("mean_cbf") {
			want := 6000 * flow / (c.alpha * c.blood(v))
			testkit.Near(t, c.flags, got, want, 1e-4*want)
		}
	}
}

// M0 is 1000 at its 99th percentile, but not at its brightest. Bands of it lie just either side of
// the share that makes a voxel too faint.
func TestThresholdsOfM0(t *testing.T) {
	const side, voxels = 24, 24 * 24
	dir := testkit.New(t)
	dir.Grid = nifti.NewGrid([3]int{side, side, 1}, [3]float64{3, 3, 3})
	m0 := testkit.Values(voxels, func(v int) float64 { return []float64{1000, 1000, 360, 340, 21, 19}[v/side/4] })
	m0[side+5] = 5000
	dir.Image("m0.nii", m0)
	dir.Image("diff.nii", testkit.Volumes(voxels, 2, func(_, i int) float64 { return float64(5 + i) })...)
	const fit = "--model asl --data diff.nii --pld 1.5 --tau 0.8 --m0 m0.nii --m0-tr 5"
	status := dir.Run(fit).Map("status")
	for band, want := range []float64{1, 1, 1, 1, 1, 4} {
		testkit.Near(t, "status", status[(4*band+1)*side+side/2], want, 0)
	}
}
