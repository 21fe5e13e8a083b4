// Package region sums up a map within regions, and writes the table.
package region

import (
	"math"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/vbimage/vbimage/internal/voxel"
)

// Summary describes the estimates in a region. What they do not determine is NaN.
type Summary struct {
	Count            int
	Mean, Median, SD float64
	WeightedMean     float64 // by precision, over the estimates whose variance is above 0
	Lower, Upper     float64 // the 95% credible interval of the mean
	Over             Units   // whose scatter gave it
}

// Units is what an interval takes to be independent.
type Units string

// The units. The table shows these words.
const (
	Repeats Units = "over repeats"
	Voxels  Units = "too narrow: voxels taken as independent"
)

// Summarise describes some estimates, which have the given posterior variances.
func Summarise(means, variances []float32) Summary {
	none := math.NaN()
	s := Summary{len(means), none, none, none, none, none, none, Voxels}
	if s.Count == 0 {
		return s
	}
	values, weights := make([]float64, s.Count), make([]float64, s.Count)
	for i, x := range means {
		values[i] = float64(x)
		if variances[i] > 0 {
			weights[i] = 1 / float64(variances[i])
		}
	}
	s.Mean, s.WeightedMean, s.Median = stat.Mean(values, nil), stat.Mean(values, weights), float64(voxel.Quantile(means, 0.5))
	if s.Count > 1 {
		s.SD = stat.StdDev(values, nil)
		s.bound(s.SD, s.Count)
	}
	return s
}

// OverRepeats takes the interval from the region's means without each part of the repeats in turn.
// Tukey's pseudo-values of those are as good as independent, whatever noise the voxels share.
func (s *Summary) OverRepeats(leftOut []float64) {
	if sd := stat.StdDev(leftOut, nil); !math.IsNaN(sd) {
		s.Over = Repeats
		s.bound(sd*float64(len(leftOut)-1), len(leftOut))
	}
}

// bound sets the interval of the Normal-Gamma model of an unknown mean and precision, in the limit of
// a vague prior. That limit alone is free of the map's unit, and its posterior is Student's t.
func (s *Summary) bound(sd float64, units int) {
	n := float64(units)
	half := distuv.StudentsT{Sigma: 1, Nu: n - 1}.Quantile(0.975) * sd / math.Sqrt(n)
	s.Lower, s.Upper = s.Mean-half, s.Mean+half
}
