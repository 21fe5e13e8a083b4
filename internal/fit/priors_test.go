package fit_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
	"github.com/vbimage/vbimage/internal/vb"
)

func aslFit(dir *testkit.Dir, spec phantom.Spec) (p *phantom.Phantom, command string) {
	p = phantom.PCASL().Make(spec)
	dir.Phantom(p, "diff")
	return p, "--model asl --data diff.nii " + strings.Join(phantom.PCASL().Flags(), " ")
}

func TestImagePriorsAndFixedValues(t *testing.T) {
	dir := testkit.New(t)
	p, fit := aslFit(dir, phantom.Spec{Shape: [3]int{30, 1, 1}, Noise: 2})
	arrival := p.Truth["delttiss"]
	dir.Image("arrival.nii", append([]float32{float32(math.NaN())}, arrival[1:]...))
	image, fixed := dir.Run("%s --prior-image delttiss=arrival.nii --prior delttiss=1:100ms --variance linear", fit), dir.Run("%s --fix delttiss=arrival.nii --variance linear", fit)
	testkit.Near(t, "status without a prior mean", image.Map("status")[0], 4.0, 0)
	for v := 1; v < len(arrival); v += 7 {
		number := dir.Run("%s --prior delttiss=%v:0.1 --variance linear", fit, arrival[v])
		testkit.Near(t, "image prior", image.Map("mean_delttiss")[v], number.Map("mean_delttiss")[v], 1e-4)

		product, norm := 0.0, 0.0
		for i, x := range phantom.PCASL().Curve(1, float64(arrival[v]), 0) {
			product, norm = product+x*p.Images["diff"].Curve(v)[i], norm+x*x
		}
		testkit.Near(t, "flow at a fixed arrival", fixed.Map("mean_ftiss")[v], product/norm, 1e-4)
		testkit.Near(t, "its variance", fixed.Map("var_ftiss")[v], 1/norm/float64(fixed.Map("noise_means")[v]), 1e-5)
		testkit.Near(t, "fixed value", fixed.Map("mean_delttiss")[v], arrival[v], 0)
		testkit.Near(t, "fixed variance", fixed.Map("var_delttiss")[v], 0.0, 0)
	}
	testkit.Near(t, "all fixed", dir.Run("%s --fix delttiss=1300ms --fix ftiss=2", fit).Map("mean_delttiss")[0], 1.3, 1e-6)
	dir.Refuse(fit+" --fix delttiss=1300", "milliseconds")
	dir.Refuse(fit+" --fix ftiss=3s", "is a time")
	dir.Refuse(fit+" --fix ftiss=3 --spatial ftiss", "fixed")
	dir.Refuse(fit+" --ard flow", "ftiss, delttiss")
}

func TestAFitStartsFromAnEarlierOne(t *testing.T) {
	dir := testkit.New(t)
	_, fit := aslFit(dir, phantom.Spec{Shape: [3]int{200, 1, 1}, Noise: 1})
	dir.Image("half.nii", testkit.Values(200, func(v int) float64 { return float64(v % 2) }))
	whole, half := dir.Run("%s --save iterations", fit), dir.Run("%s --mask half.nii", fit)
	again := dir.Run("%s --init %s --save iterations", fit, half.Dir)
	for v, want := range whole.Map("mean_ftiss") {
		testkit.Near(t, "ftiss", again.Map("mean_ftiss")[v], want, 0.01)
	}
	testkit.Near(t, "iterations from the optimum", testkit.Median(100, func(i int) float64 { return float64(again.Map("iterations")[2*i+1]) }), 1.0, 0)
	testkit.Near(t, "iterations without a start", again.Map("iterations")[10], whole.Map("iterations")[10], 0)
	dir.Refuse("--model poly --degree 1 --data diff.nii --init "+whole.Dir, "none of this model's parameters")
	dir.Refuse(fit+" --init .", "no run.json")
}

func TestARDReachesTheFixedPointOfItsRule(t *testing.T) {
	if testing.Short() {
		t.Skip("takes long under an emulator")
	}
	dir := testkit.New(t)
	design, series := line(dir) // the third weight is 0 in the first voxel, and grows
	out := dir.Run("--model linear --basis design.txt --data line.nii --ard Parameter_2,Parameter_3 --prior Parameter_1=0:100 --noise-prior 1e-6:1e6")
	pruned := 0
	for v := range lineVoxels {
		r := regression{design: design, mean: make([]float64, 3), sd: []float64{100, 100, 100}, covariance: identity(lineLength), noise: vb.Gamma{Shape: 1e-6, Scale: 1e6}, rounds: 3}
		var want textbookFit
		for range 1500 {
			want = r.fit(t, column(series, v))
			for j := 1; j < 3; j++ {
				r.sd[j] = math.Sqrt(want.mean.AtVec(j)*want.mean.AtVec(j) + want.covariance.At(j, j))
			}
		}
		testkit.Near(t, "second weight", out.Map("mean_Parameter_2")[v], want.mean.AtVec(1), 0.002)
		testkit.Near(t, "third weight", out.Map("mean_Parameter_3")[v], want.mean.AtVec(2), 0.005)
		if math.Abs(float64(out.Map("mean_Parameter_3")[v])) < 1e-3 {
			pruned++
		}
	}
	testkit.Within(t, "pruned voxels", float64(pruned), 1, 2)
}

// For a constant, the field's fixed point can be written down and checked voxel by voxel.
func TestSpatialPriorSatisfiesItsEquations(t *testing.T) {
	const side, length, broken = 7, 12, 100
	for dimensions := 2; dimensions <= 3; dimensions++ {
		dir, rng := testkit.New(t), rand.New(rand.NewPCG(3, 0))
		dir.Grid = nifti.NewGrid([3]int{side, side, side}, [3]float64{1, 1, 1})
		series := testkit.Volumes(side*side*side, length, func(v, _ int) float64 {
			return 3*math.Sin(float64(v%side)/2) + float64(v/side%side+v/side/side)/2 + 3*rng.NormFloat64()
		})
		series[0][broken] = float32(math.NaN())
		dir.Image("data.nii", series...)
		out := dir.Run("--model poly --degree 0 --data data.nii --spatial c0 --spatial-prior gaussian --variance linear --spatial-dims %d", dimensions)
		a, mean, variance := out.Run().Smoothness[0].Value, out.Map("mean_c0"), out.Map("var_c0")
		spread := 0.0
		for v := range mean {
			n, sum := 0.0, 0.0
			for _, stride := range []int{1, side, side * side}[:dimensions] {
				for _, step := range []int{-1, 1} {
					if x, w := v/stride%side+step, v+step*stride; 0 <= x && x < side && w != broken && v != broken {
						difference := float64(mean[v] - mean[w])
						n, sum, spread = n+1, sum+float64(mean[w]), spread+float64(variance[v])+difference*difference/2
					}
				}
			}
			if v == broken {
				continue
			}
			phi := float64(out.Map("noise_means")[v])
			precision := length*phi + a*n
			testkit.Near(t, "variance", variance[v], 1/precision, 1e-4/precision)
			testkit.Near(t, "mean", mean[v], (phi*mat.Sum(mat.NewVecDense(length, column(series, v)))+a*sum)/precision, 0.06/math.Sqrt(precision))
		}
		testkit.Near(t, "smoothness", a, float64(len(mean)-1)/spread, 0.02*a)
	}
}

func TestSpatialPriorHelpsAndIsDeterministic(t *testing.T) {
	dir := testkit.New(t)
	p, fit := aslFit(dir, phantom.Spec{Shape: [3]int{32, 32, 8}, Noise: 5, Smooth: true})
	one, three := dir.Run("%s --spatial ftiss --threads 1", fit), dir.Run("%s --spatial ftiss --threads 3", fit)
	if !slices.Equal(one.Map("mean_ftiss"), three.Map("mean_ftiss")) || !slices.Equal(one.Map("freeEnergy"), three.Map("freeEnergy")) {
		t.Error("the result depends on the threads")
	}
	squares := 0.0
	for v, truth := range p.Truth["ftiss"] {
		miss := float64(one.Map("mean_ftiss")[v] - truth)
		squares += miss * miss
	}
	testkit.Within(t, "RMSE, which is 0.866 for Fabber", math.Sqrt(squares/float64(p.Grid.Voxels())), 0, 1.05*0.866)
	testkit.Within(t, "coverage", one.Coverage("ftiss", p.Truth["ftiss"]), 0.9, 0.99)
}
