package fit_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// As in a real scan, the bright voxels are the noisy ones.
func TestASpatialPriorKeepsTheMean(t *testing.T) {
	if testing.Short() {
		t.Skip("takes long under an emulator")
	}
	const side, voxels = 20, 20 * 20 * 8
	dir, rng, protocol := testkit.New(t), rand.New(rand.NewPCG(26, 4)), phantom.PCASL()
	dir.Grid = nifti.NewGrid([3]int{side, side, 8}, [3]float64{1, 1, 1})
	var flow, arrival, noise []float64
	var curve []float64
	dir.Image("diff.nii", testkit.Volumes(voxels, len(protocol.Curve(1, 1, 0)), func(v, i int) float64 {
		if i == 0 {
			level := math.Exp(0.5 * rng.NormFloat64())
			flow, arrival, noise = append(flow, 8*level), append(arrival, 0.8+0.6*rng.Float64()), append(noise, 4*level*level)
			curve = protocol.Curve(flow[v], arrival[v], 0)
		}
		return curve[i] + noise[v]*rng.NormFloat64()
	})...)
	ratio := func(flags, name string, truth []float64) float64 {
		total := 0.0
		for _, x := range dir.Run("%s --outliers keep %s", pcaslFit, flags).Map("mean_" + name) {
			total += float64(x)
		}
		return total / floats.Sum(truth)
	}
	// A free arrival biases the flow of the noisiest voxels upwards, with or without a prior on flow.
	dir.Image("arrival.nii", testkit.Values(voxels, func(v int) float64 { return arrival[v] }))
	testkit.Near(t, "flow", ratio("--spatial ftiss --fix delttiss=arrival.nii", "ftiss", flow), 1.0, 0.03)
	for _, flags := range []string{"--spatial ftiss,delttiss", "--spatial delttiss"} {
		testkit.Near(t, flags+": flow", ratio(flags, "ftiss", flow), ratio("", "ftiss", flow), 0.03)
		testkit.Near(t, flags+": arrival", ratio(flags, "delttiss", arrival), ratio("", "delttiss", arrival), 0.03)
	}
	arrivalError := func(flags string) float64 {
		return dir.Run("%s --outliers keep %s", pcaslFit, flags).MedianError("delttiss", testkit.Read(t, "arrival.nii")[0])
	}
	testkit.Within(t, "the error of the arrival, over that without a prior", arrivalError("--spatial ftiss,delttiss")/arrivalError(""), 0, 0.95)
	testkit.Within(t, "flow under one strength for all", ratio("--spatial ftiss --spatial-prior edges --fix delttiss=arrival.nii", "ftiss", flow), 0.5, 0.95)
}
