package testkit

import (
	"testing"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/testing/expect"
)

// Volumes makes a series from a function of voxel and volume, called voxel by voxel.
func Volumes(voxels, volumes int, value func(v, t int) float64) [][]float32 {
	series := make([][]float32, volumes)
	for t := range series {
		series[t] = make([]float32, voxels)
	}
	for v := range voxels {
		for t := range series {
			series[t][v] = float32(value(v, t))
		}
	}
	return series
}

// Values makes one volume.
func Values(voxels int, value func(v int) float64) []float32 {
	return Volumes(voxels, 1, func(v, _ int) float64 { return value(v) })[0]
}

// Median is the median of value(0) to value(n−1).
func Median(n int, value func(i int) float64) float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = value(i)
	}
	return image.Median(values)
}

// Fraction is how many of 0 to n−1 satisfy a condition.
func Fraction(n int, holds func(i int) bool) float64 {
	count := 0
	for i := range n {
		if holds(i) {
			count++
		}
	}
	return float64(count) / float64(n)
}

// Near is expect.Near for a map's float32 too.
func Near[T, U float32 | float64](t testing.TB, what string, got T, want U, tolerance float64) {
	t.Helper()
	expect.Near(t, what, float64(got), float64(want), tolerance)
}

// Within checks that a number lies in a range.
func Within(t testing.TB, what string, got, lo, hi float64) {
	t.Helper()
	if !(lo <= got && got <= hi) {
		t.Errorf("%s = %.5g, want from %.5g to %.5g", what, got, lo, hi)
	}
}
