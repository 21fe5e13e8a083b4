package prepare_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// The volumes are registered to one of those at a quarter, a half and three quarters of the series, whose
// pose need not be that of the maps.
func TestM0GoesToTheTypicalPoseAndNotTheTemplates(t *testing.T) {
	dir, rest := newHead(t)
	poses := make([]phantom.Pose, 2*pairs)
	for _, volume := range []int{pairs / 2, pairs, 3 * pairs / 2} {
		poses[volume] = phantom.Pose{3, -2}
	}
	scan(dir, poses, phantom.Pose{-2, 1})
	out := dir.Run(asl + "--outliers keep")
	testkit.Within(t, "error of CBF", flowError(out, rest), 0, 4)
}

func TestMotionAcrossSlicesIsToldAsAnErrorOfTheirTimes(t *testing.T) {
	const milliseconds, slices = 40, 0.8
	dir, _ := newHead(t)
	poses := make([]phantom.Pose, 2*pairs)
	for volume := range pairs / 2 { // a quarter of them, which halves the root mean square
		poses[volume][2] = slices * dir.Grid.Spacing[2]
	}
	scan(dir, poses, phantom.Pose{})
	out := dir.Run(asl+"--outliers keep --slicedt %dms", milliseconds)
	_, figure, _ := strings.Cut(out.Stderr, "slice times wrong by about ")
	var got float64
	_, err := fmt.Sscan(figure, &got)
	expect.NoError(t, err)
	testkit.Near(t, "milliseconds", got, milliseconds*slices/2, 1.5)
}
