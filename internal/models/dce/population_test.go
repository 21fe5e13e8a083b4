package dce

import (
	"math"
	"slices"
	"testing"

	"github.com/vbimage/vbimage/internal/voxel"
)

func TestGeorgiouHasNoStepWhereItsPassesHaveMerged(t *testing.T) {
	if before, after := georgiou(10), georgiou(10+1e-9); !(math.Abs(after/before-1) < 1e-7) {
		t.Errorf("the sum gives %v, and its limit %v", before, after)
	}
}

func TestCurvesAreZeroBeforeTheyBegin(t *testing.T) {
	if population, sampled := georgiou(-0.1), (Curve{[]float64{1, 2}, []float64{3, 4}}).At(0.5); population != 0 || sampled != 0 {
		t.Errorf("Georgiou's curve is %v, and a sampled one %v", population, sampled)
	}
}

func TestACurveIsSampledFromAnInjectionLongBeforeTheFirstFrame(t *testing.T) {
	line := func(t float64) float64 { return 5 + t }
	c := SampleFinely(line, []float64{0.52, 0.62, 0.72}, false)
	if c.Times[0] > 0 || c.Times[1] < -SameTime || !slices.IsSorted(c.Times) || slices.Max(steps(c.Times)) > FineStep+SameTime {
		t.Errorf("the times are %v", c.Times)
	}
}

func TestArteriesAreEarlyTallAndLeaveAgentBehind(t *testing.T) {
	curves := [][]float32{
		{0, 0, 5, 2, 1, 1, 1, 1},   // an artery
		{0, 0, 0, 0, 5, 2, 1, 1},   // a vein
		{0, 0, 9, 0, 0, 0, 0, 0.1}, // a spike
		{0},                        // another, in the last frame
		{9, 0, 1, 1, 1, 1, 1, 1},   // before the steady state
		{0, 0, 5, 2, 1, 1, 1, 1.01},
		{0, 0, 5, 2, 1, 1, 1.01, 1},
	}
	frames := make([]float64, 30) // each curve stays at its last value
	series := &voxel.Series{Index: voxel.All(len(curves)), Volumes: make([][]float32, len(frames))}
	for frame := range frames {
		frames[frame] = float64(frame)
		for _, curve := range curves {
			series.Volumes[frame] = append(series.Volumes[frame], curve[min(frame, len(curve)-1)])
		}
	}
	series.Volumes[len(frames)-1][3] = 9
	picked := PickArteries(series, frames)
	if !slices.Equal(picked.Index, voxel.Index{0, 5, 6}) {
		t.Errorf("picked %v", picked.Index)
	}
}
