package image

import (
	"slices"
)

// Median is the middle one of some values, or the mean of the middle two. There must be one.
// For a whole map, voxel.Quantile is quicker.
func Median(values []float64) float64 {
	sorted := slices.Clone(values)
	slices.Sort(sorted)
	return (sorted[len(sorted)/2] + sorted[(len(sorted)-1)/2]) / 2
}
