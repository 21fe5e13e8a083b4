package report

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/voxel"
)

// distribution is a histogram from Lo to Hi, and the range of colours that suits it.
type distribution struct {
	Voxels    int        `json:"voxels"`
	Quartiles [3]float64 `json:"quartiles"`
	Window    [2]float64 `json:"window"`
	Lo        float64    `json:"lo"`
	Hi        float64    `json:"hi"`
	Counts    []int      `json:"counts"`
	Below     int        `json:"below"`
	Above     int        `json:"above"`
}

func distributionOf(values []float32) *distribution {
	const bins = 40
	quantile := func(fraction float64) float64 { return float64(voxel.Quantile(values, fraction)) }
	d := &distribution{Voxels: len(values), Counts: make([]int, bins), Quartiles: [3]float64{quantile(0.25), quantile(0.5), quantile(0.75)}}
	lo, hi := quantile(0.02), quantile(0.98)
	if lo == hi && len(values) > 0 { // the map is flat but for a few voxels, which are then the point of it
		lo, hi = float64(slices.Min(values)), float64(slices.Max(values))
	}
	d.Lo, d.Hi = roundRange(lo, hi)
	for _, x := range values {
		switch x := float64(x); {
		case x < d.Lo:
			d.Below++
		case x > d.Hi:
			d.Above++
		default:
			d.Counts[min(int(bins*(x-d.Lo)/(d.Hi-d.Lo)), bins-1)]++
		}
	}

	// Long tails, from vessels and edges, would leave the tissue in a few dark colours.
	reach := 1.5 * (d.Quartiles[2] - d.Quartiles[0])
	if from, to := min(d.Quartiles[0]-reach, quantile(0.05)), max(d.Quartiles[2]+reach, quantile(0.95)); to-from > (hi-lo)/20 {
		lo, hi = max(lo, from), min(hi, to)
	}
	if d.Quartiles[0] >= 0 && lo < hi/3 {
		lo = 0
	}
	d.Window[0], d.Window[1] = roundRange(lo, hi)
	return d
}

// roundRange widens a range to round numbers.
func roundRange(lo, hi float64) (float64, float64) {
	if hi-lo <= 1e-5*math.Abs(hi) {
		if hi == 0 {
			return 0, 1
		}
		lo, hi = lo-math.Abs(hi)/10, hi+math.Abs(hi)/10
	}
	step := math.Pow(10, math.Floor(math.Log10((hi-lo)/3)))
	return math.Floor(lo/step) * step, math.Ceil(hi/step) * step
}
