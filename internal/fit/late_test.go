package fit_test

import (
	"math/rand/v2"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
	"github.com/vbimage/vbimage/internal/vb"
)

// A faint rise in the last delays can be fitted as a large flow that has only begun to arrive.
func TestAFlowThatIsExtrapolatedFromNoiseIsMarked(t *testing.T) {
	const voxels = 2000
	dir, rng, protocol := testkit.New(t), rand.New(rand.NewPCG(26, 3)), phantom.PCASL()
	// marked is the share with that status, among the voxels whose flow is over some times the true one.
	marked := func(flow, arrival, noise, times float64) float64 {
		curve := protocol.Curve(flow, arrival, 0)
		dir.Image("diff.nii", testkit.Volumes(voxels, len(curve), func(_, i int) float64 { return curve[i] + noise*rng.NormFloat64() })...)
		out, count, total := dir.Run("%s", pcaslFit), 0.0, 0.0
		for v, status := range out.Map("status") {
			if float64(out.Map("mean_ftiss")[v]) > times*flow {
				if total++; vb.Status(status) == vb.OnBound {
					count++
				}
			}
		}
		return count / total
	}
	testkit.Within(t, "specks of six times the flow", marked(3, 1.8, 5, 6), 0.9, 1)
	// A known miss of that target, which docs/asl.md states. It may not get worse.
	testkit.Within(t, "specks of four times the flow", marked(3, 1.8, 5, 4), 0.8, 1)
	testkit.Within(t, "a late but clear flow", marked(40, 2.7, 0.1, 0), 0, 0)
	testkit.Within(t, "usual tissue", marked(10, 1.3, 3, 0), 0, 0)
}
