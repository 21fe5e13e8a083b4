package pipeline_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// The figure is the size of the pattern alone, although the mean residual also holds as much noise.
func TestMisfitIsThePatternWithoutWhatChanceAdds(t *testing.T) {
	const times, level, pattern = 100, 10, 0.25
	for name, c := range map[string]struct {
		repeats       int
		noise, shared float64 // of each voxel, and of each volume as a whole
	}{
		"noisy voxels":  {repeats: 1, noise: pattern * math.Sqrt(voxels)},
		"noisy repeats": {repeats: 4, noise: 0.1, shared: 2 * pattern},
	} {
		dir, rng := testkit.New(t), rand.New(rand.NewPCG(25, 0))
		var when, common []float64
		for i := range times * c.repeats {
			when = append(when, float64(i%times))
			common = append(common, level+pattern*float64(1-2*(i%2))+c.shared*rng.NormFloat64())
		}
		dir.Columns("times.txt", when)
		dir.Image("data.nii", testkit.Volumes(voxels, len(when), func(_, i int) float64 { return common[i] + c.noise*rng.NormFloat64() })...)
		out := dir.Run("--model formula --formula a+b*t --times times.txt --prior a=0:100 --prior b=0:1 --data data.nii --outliers keep")
		testkit.Near(t, name, *out.Run().Quality.Misfit, pattern/level, 0.25*pattern/level)
	}
}
