package voxel

import (
	"math"
	"slices"
)

// Quantile is the value that a fraction of the values lie below, between ranks as NumPy has it.
// It is 0 for no values. It sorts only a small part of them, since sorting a map takes longer
// than fitting it.
func Quantile(values []float32, fraction float64) float32 {
	if len(values) == 0 {
		return 0
	}
	position := fraction * float64(len(values)-1)
	lo, hi := int(position), int(math.Ceil(position))

	const bits = 16
	bucket := func(x float32) uint32 { // rises with x
		b := math.Float32bits(x)
		return (b ^ (uint32(int32(b)>>31) | 1<<31)) >> (32 - bits)
	}
	counts := make([]int32, 1<<bits)
	for _, x := range values {
		counts[bucket(x)]++
	}
	first, below := uint32(0), 0
	for ; below+int(counts[first]) <= lo; first++ {
		below += int(counts[first])
	}
	last, through := first, below+int(counts[first])
	for through <= hi {
		last++
		through += int(counts[last])
	}
	middle := make([]float32, 0, through-below)
	for _, x := range values {
		if bucket(x)-first <= last-first {
			middle = append(middle, x)
		}
	}
	slices.Sort(middle)
	if lo == hi { // an infinity must not be multiplied by a weight of 0
		return middle[lo-below]
	}
	weight := position - float64(lo)
	return float32((1-weight)*float64(middle[lo-below]) + weight*float64(middle[hi-below]))
}

// PositiveQuantile is a quantile of the values above 0, and so one that the background has no say in.
func PositiveQuantile(volume []float32, fraction float64) float32 {
	return Quantile(Inside(volume).Gather(volume), fraction)
}
