package register_test

import (
	"math"
	"slices"
	"testing"

	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/register"
	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

var (
	grid  = nifti.NewGrid([3]int{48, 52, 20}, [3]float64{3.5, 3.5, 5})
	space = grid.Space()
	m0    = phantom.Tissues{Grey: 1000, White: 800, Lesion: 900, Scalp: 500}
)

func TestMotionIsFoundAcrossContrasts(t *testing.T) {
	template, aligner := register.NewTemplate(space, phantom.See(grid, phantom.Pose{}).Image(m0, 5, 1)), register.NewAligner(space)
	for name, signal := range map[string]phantom.Tissues{
		"the same": m0, "suppressed": {Grey: 60, White: 90, Lesion: 60, Scalp: 150}, "enhancing": {Grey: 1000, White: 800, Lesion: 4000, Scalp: 1500},
	} {
		for _, pose := range []phantom.Pose{{}, {0.3, -0.2, 0.4, 0.004, 0, -0.005}, {3, -2, 2.5, 0.04, -0.05, 0.03}, {-8, 7, 5, -0.1, 0.05, 0.1}} {
			match := aligner.Align(template, phantom.See(grid, pose).Image(signal, 3, 2))
			if off := register.PoseOf(space, match.Motion).Distance(register.Pose(pose)); !match.Found || off > 0.25 {
				t.Errorf("%s at %v: %.2f mm off, found %v", name, pose, off, match.Found)
			}
		}
	}
}

func TestImagesWithoutStructureAreNotMatched(t *testing.T) {
	view := phantom.See(grid, phantom.Pose{})
	head, noise, nan := view.Image(m0, 5, 1), view.Image(phantom.Tissues{}, 5, 2), slices.Repeat([]float32{float32(math.NaN())}, len(view))
	for name, pair := range map[string][2][]float32{
		"noise with noise": {noise, view.Image(phantom.Tissues{}, 5, 3)}, "noise with a head": {head, noise},
		"zeros": {head, make([]float32, len(view))}, "a template of zeros": {make([]float32, len(view)), head}, "NaN": {head, nan}, "a template of NaN": {nan, head},
	} {
		if register.NewAligner(space).Align(register.NewTemplate(space, pair[0]), pair[1]).Found {
			t.Errorf("%s was matched", name)
		}
	}
}

// Away from the edges a cubic spline is exact for a cubic, and three shears are the motion.
func TestResamplingIsExactForACubic(t *testing.T) {
	cubic := func(p [3]float64) float64 { return 50 + p[0]*p[0]*p[0]/1e4 - p[0]*p[1]*p[2]/2e4 + p[2]*p[2]/30 }
	place := func(v int) [3]float64 { return [3]float64{float64(v % 48), float64(v / 48 % 52), float64(v / 48 / 52)} }
	volume := testkit.Values(grid.Voxels(), func(v int) float64 { return cubic(space.World.Apply(place(v))) })
	motion := register.Pose{1.7, -2.2, 1.9, 0.03, -0.02, 0.05}.Motion(space)
	register.NewResampler(space).Resample(volume, motion)
	for v, got := range volume {
		if p := place(v); min(p[0], 47-p[0], p[1], 51-p[1], p[2], 19-p[2]) >= 8 {
			testkit.Near(t, "a voxel", got, cubic(motion.Apply(space.World.Apply(p))), 2e-3)
		}
	}
}

func TestNothingIsInvented(t *testing.T) {
	const plane = 48 * 52
	volume := testkit.Values(grid.Voxels(), func(v int) float64 { return float64(min(v%48/10, 1)) }) // zeros on the left
	const hole = 10*plane + 20*48 + 30
	volume[hole] = float32(math.NaN())
	register.NewResampler(space).Resample(volume, register.Pose{0.5, 0, 7}.Motion(space))
	for v, x := range volume {
		nearHole := v%plane/48 >= 19 && v%plane/48 <= 20 && v%48 >= 29 && v%48 <= 30 && v/plane >= 8 && v/plane <= 9
		switch {
		case v%48 < 9 && x != 0:
			t.Fatalf("the background at %d became %g", v, x)
		case v%48 > 20 && v/plane == 19 && x == x, v == hole-plane && x == x:
			t.Fatalf("voxel %d was not seen, and is %g", v, x)
		case v%48 > 20 && v/plane < 19 && !nearHole && !(math.Abs(float64(x)-1) < 1e-4):
			t.Fatalf("voxel %d was seen, and is %g", v, x)
		}
	}
}

func TestFramewiseDisplacement(t *testing.T) {
	testkit.Near(t, "mm", register.Pose{1, 0, 0, 0, 0.01}.Framewise(register.Pose{0, 2, 0, 0.02}), 1+2+50*0.03, 1e-12)
}

func BenchmarkAlignAndResample(b *testing.B) {
	template, aligner := register.NewTemplate(space, phantom.See(grid, phantom.Pose{}).Image(m0, 5, 1)), register.NewAligner(space)
	moved, resampler := phantom.See(grid, phantom.Pose{1, 0, 0.5, 0.01}).Image(m0, 5, 2), register.NewResampler(space)
	for b.Loop() {
		resampler.Resample(slices.Clone(moved), aligner.Align(template, moved).Motion)
	}
}
