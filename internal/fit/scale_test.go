package fit_test

import (
	"math"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// With the noise known, a constant's mean is the mode of a density that can be searched.
func TestPriorsActOnTheirScale(t *testing.T) {
	const precision, median, sd = 25, 0.2, 0.08
	dir, data := testkit.New(t), []float64{0.5, 0.9, 0.6, 0.8}
	dir.Image("data.nii", testkit.Volumes(1, len(data), func(_, i int) float64 { return data[i] })...)
	dir.Image("median.nii", []float32{median})
	logit := func(x float64) float64 { return math.Log(x / (1 - x)) }
	for _, c := range []struct {
		scale  string
		fitted func(x float64) float64
		slope  float64
	}{{"linear", func(x float64) float64 { return x }, 1}, {"log", math.Log, median}, {"logit", logit, median * (1 - median)}} {
		mode, least := 0.0, math.Inf(1)
		for x := 1e-4; x < 1; x += 1e-4 {
			cost := math.Pow((c.fitted(x)-c.fitted(median))*c.slope/sd, 2)
			for _, y := range data {
				cost += precision * (y - x) * (y - x)
			}
			if cost < least {
				mode, least = x, cost
			}
		}
		for _, prior := range []string{"--prior c0=0.2:0.08", "--prior c0=0.6:0.08 --prior-image c0=median.nii"} {
			out := dir.Run("--model poly --degree 0 --data data.nii --noise-prior 1e6:25e-6 --scale c0=%s %s", c.scale, prior)
			testkit.Near(t, c.scale+" "+prior, out.Map("mean_c0")[0], mode, 0.001)
		}
	}
}
