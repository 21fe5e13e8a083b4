package prepare_test

import (
	"testing"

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
