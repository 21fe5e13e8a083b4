package image_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/testing/expect"
)

// The first axis is shorter than the kernel.
func TestBlurIsThePlainSum(t *testing.T) {
	g, kernel, random := image.Grid{Shape: [3]int{2, 9, 5}}, []float64{0.4, 0.2, 0.07, 0.03}, rand.New(rand.NewPCG(1, 0))
	volume := make([]float64, g.Voxels())
	for i := range volume {
		volume[i] = random.NormFloat64()
	}
	for axis, n := range g.Shape {
		blurred := slices.Clone(volume)
		g.Blur(blurred, axis, kernel)
		for at, got := range blurred {
			here, want := int(g.Point(at)[axis]), 0.0
			for k := max(-3, -here); k <= min(3, n-1-here); k++ {
				want += kernel[max(k, -k)] * volume[at+k*g.Stride(axis)]
			}
			expect.Near(t, "a value", got, want, 1e-12)
		}
	}
}

// Each voxel has two values: a peak, and an even level.
func TestDiffuseAddsItsVarianceAndKeepsALevel(t *testing.T) {
	const middle = 15
	g := image.Grid{Shape: [3]int{1, 2*middle + 1, 1}}
	for _, want := range []float64{0, 0.01, 0.5, 0.7, 6.3} {
		volume := slices.Repeat([]float32{0, 7}, g.Voxels())
		volume[2*middle] = 1
		g.Diffuse(volume, 1, want)
		var sum, variance float64
		for i := range g.Voxels() {
			sum, variance = sum+float64(volume[2*i]), variance+float64(volume[2*i])*float64((i-middle)*(i-middle))
			expect.Near(t, "level", float64(volume[2*i+1]), 7, 0)
		}
		expect.Near(t, "sum", sum, 1, 1e-6)
		expect.Near(t, "variance", variance, want, 1e-5)
	}
}

func TestAVoxelDilatesToABall(t *testing.T) {
	g := image.Grid{Shape: [3]int{13, 9, 5}, Spacing: [3]float64{1, 2, 3}}
	ball := g.Where(func(at int) bool {
		p := g.Point(at)
		return math.Hypot(math.Hypot(p[0]-6, 2*(p[1]-4)), 3*(p[2]-2)) < 4.5
	})
	if got := g.Dilate(g.Where(func(at int) bool { return at == g.Voxels()/2 }), 4.5); !slices.Equal(got, ball) {
		t.Errorf("got %v, want %v", got.Volume(), ball.Volume())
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
