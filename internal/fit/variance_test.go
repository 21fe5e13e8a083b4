package fit_test

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

var pcaslFit = "--model asl --data diff.nii " + strings.Join(phantom.PCASL().Flags(), " ")

// At each arrival time, flow and noise are integrated out in closed form.
func TestFullVarianceMatchesQuadrature(t *testing.T) {
	const voxels, points, latest = 100, 600, 3.1
	dir, rng, protocol := testkit.New(t), rand.New(rand.NewPCG(14, 4)), phantom.PCASL()
	n := float64(len(protocol.Delays) * protocol.Repeats)
	data := testkit.Volumes(voxels, int(n), func(v, i int) float64 {
		return protocol.Curve(10, 0.6+1.6*float64(v)/voxels, 0)[i] + 5*rng.NormFloat64()
	})
	dir.Image("diff.nii", data...)
	out := dir.Run("%s --save mvn", pcaslFit)
	misses := map[string][]float64{}
	for v := range voxels {
		y, flow, arrival := column(data, v), float64(out.Map("mean_ftiss")[v]), float64(out.Map("mean_delttiss")[v])
		var total, flows, arrivals float64
		for k := range points {
			at := latest * (float64(k) + 0.5) / points
			curve := protocol.Curve(1, at, 0)
			norm := floats.Dot(curve, curve)
			best := floats.Dot(curve, y) / norm
			misfit := floats.Dot(y, y) - best*best*norm
			weight := math.Pow(misfit, -(n-1)/2) * math.Exp(-(at-1.3)*(at-1.3)/2)
			total += weight
			flows += weight * ((best-flow)*(best-flow) + misfit/(n-3)/norm)
			arrivals += weight * (at - arrival) * (at - arrival)
		}
		for name, squares := range map[string]float64{"ftiss": flows, "delttiss": arrivals} {
			misses[name] = append(misses[name], math.Abs(math.Sqrt(float64(out.Map("var_" + name)[v])*total/squares)-1))
		}
		testkit.Near(t, "the variance in finalMVN", out.Series("finalMVN")[0][v], out.Map("var_ftiss")[v], 0)
	}
	for name, miss := range misses {
		testkit.Within(t, name+": SDs within 10%", testkit.Fraction(voxels, func(v int) bool { return miss[v] < 0.1 }), 0.9, 1)
		testkit.Within(t, name+": median miss", testkit.Median(voxels, func(v int) float64 { return miss[v] }), 0, 0.03)
	}
}

func TestASpatialPriorKeepsALesion(t *testing.T) {
	if testing.Short() {
		t.Skip("takes long under an emulator")
	}
	const side, voxels = 20, 20 * 20 * 8
	dir, rng, protocol := testkit.New(t), rand.New(rand.NewPCG(14, 5)), phantom.PCASL()
	dir.Grid = nifti.NewGrid([3]int{side, side, 8}, [3]float64{1, 1, 1})
	for _, flow := range []float64{0, 4, 16} {
		var lesion []int
		truth := testkit.Values(voxels, func(v int) float64 {
			if x, y, z := v%side-10, v/side%side-10, v/side/side-4; x*x+y*y+z*z > 6 {
				return 10
			}
			lesion = append(lesion, v)
			return flow
		})
		curve := protocol.Curve(1, 1.2, 0)
		dir.Image("diff.nii", testkit.Volumes(voxels, len(curve), func(v, i int) float64 { return float64(truth[v])*curve[i] + 3*rng.NormFloat64() })...)
		for _, flags := range []string{"--spatial ftiss", "--spatial ftiss,delttiss", "--pvgm 1 --pvwm 0"} {
			out := dir.Run("%s %s", pcaslFit, flags)
			mean, variance := out.Map("mean_ftiss"), out.Map("var_ftiss")
			testkit.Near(t, flags+": flow in the lesion", testkit.Median(len(lesion), func(i int) float64 { return float64(mean[lesion[i]]) }), flow, 0.6)
			testkit.Within(t, flags+": coverage there", testkit.Fraction(len(lesion), func(i int) bool {
				return math.Abs(float64(mean[lesion[i]])-flow) < 1.96*math.Sqrt(float64(variance[lesion[i]]))
			}), 0.6, 1) // the voxels share most of their error
			testkit.Within(t, flags+": error elsewhere", out.MedianError("ftiss", truth), 0, 0.03)
			if warnings := out.Run().Warnings; len(warnings) > 0 {
				t.Error(warnings)
			}
		}
	}
}

func TestADifferenceOfZeroIsAMeasurement(t *testing.T) {
	dir := testkit.New(t)
	dir.Image("pair.nii", []float32{100, 100, 0}, []float32{102, 100, 0})
	dir.Image("one.nii", []float32{2, 0, float32(math.NaN())})
	dir.Image("mask.nii", []float32{1, 1, 1})
	for _, data := range []string{"pair.nii --iaf tc", "one.nii"} {
		out := dir.Run("--model asl --tau 1.8 --pld 1.8 --mask mask.nii --data %s", data)
		if status, flow := out.Map("status"), out.Map("mean_ftiss"); status[1] != 1 || flow[1] != 0 || flow[0] <= 0 || status[2] != 4 {
			t.Errorf("%s: status %v, flow %v", data, status, flow)
		}
	}
}
