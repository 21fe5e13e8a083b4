package image_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/testing/expect"
)

// The first axis is shorter than the kernel, and a slice holds more values than are blurred together.
func TestBlurIsThePlainSum(t *testing.T) {
	const channels = 3
	g, kernel, random := image.Grid{Shape: [3]int{2, 190, 5}}, []float64{0.4, 0.2, 0.07, 0.03}, rand.New(rand.NewPCG(1, 0))
	volume := make([]float64, channels*g.Voxels())
	for i := range volume {
		volume[i] = random.NormFloat64()
	}
	for _, edge := range []image.Edge{image.Zero, image.Mirror} {
		for axis, n := range g.Shape {
			blurred := slices.Clone(volume)
			image.Blur(g, blurred, axis, kernel, edge)
			for at, got := range blurred {
				here, want := int(g.Point(at / channels)[axis]), 0.0
				for k := -3; k <= 3; k++ {
					i := (here + k + 4*n) % (2 * n)
					if i = min(i, 2*n-1-i); i == here+k || edge == image.Mirror {
						want += kernel[max(k, -k)] * volume[at+(i-here)*channels*g.Stride(axis)]
					}
				}
				if math.Abs(got-want) > 1e-12 {
					t.Fatalf("edge %d, axis %d: value %d is %g, want %g", edge, axis, at, got, want)
				}
			}
		}
	}
}

func TestBinomialHasItsVariance(t *testing.T) {
	for _, want := range []float64{0, 0.01, 0.5, 0.7, 6.3} {
		kernel := image.Binomial(want)
		sum, variance := -float64(kernel[0]), 0.0
		for k, w := range kernel {
			sum, variance = sum+2*float64(w), variance+2*float64(w)*float64(k*k)
		}
		expect.Near(t, "sum", sum, 1, 1e-6)
		expect.Near(t, "variance", variance, want, 1e-5)
	}
}

func TestSmoothHalvesAPeakAtHalfItsWidth(t *testing.T) {
	g := image.Grid{Shape: [3]int{41, 21, 1}, Spacing: [3]float64{1, 2, 3}}
	volume, middle := make([]float32, g.Voxels()), g.Voxels()/2
	volume[middle], volume[0] = 1, float32(math.NaN())
	g.Smooth(volume, 8)
	expect.Near(t, "4 mm along x", float64(volume[middle+4]/volume[middle]), 0.5, 1e-4)
	expect.Near(t, "4 mm along y", float64(volume[middle+2*41]/volume[middle]), 0.5, 1e-4)
	if !math.IsNaN(float64(volume[0])) || volume[1] != 0 {
		t.Errorf("a gap and its neighbour became %v", volume[:2])
	}
}

func TestABinnedVoxelLiesAtTheMiddleOfItsBlock(t *testing.T) {
	g := image.Grid{Shape: [3]int{7, 6, 2}, World: image.Affine{{0, 2, 0, 5}, {-3, 0, 0, 1}, {0, 1, 4, 0}}}
	coarse := g.Binned([3]int{2, 3, 1})
	got := g.World.Inverse().After(coarse.World).Apply([3]float64{1, 1, 1})
	for axis, want := range []float64{2.5, 4, 1} {
		expect.Near(t, "index", got[axis], want, 1e-12)
	}
	if coarse.Shape != [3]int{3, 2, 2} {
		t.Errorf("shape %v", coarse.Shape)
	}
}

func TestMedian(t *testing.T) {
	expect.Near(t, "odd", image.Median([]float64{9, 1, 2}), 2, 0)
	expect.Near(t, "even", image.Median([]float64{9, 1, 4, 2}), 3, 0)
}
