package voxel

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestQuantileMatchesSorting(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		value := rapid.SampledFrom([]*rapid.Generator[float32]{
			rapid.Float32(),
			rapid.Float32Range(-3, 3),
			rapid.Float32Range(1, 1.001), // all in one bucket
			rapid.SampledFrom([]float32{-1, float32(math.Copysign(0, -1)), 0, 1}),
		}).Draw(t, "kind")
		values := rapid.SliceOfN(value, 1, 200).Draw(t, "values")
		before, sorted := slices.Clone(values), slices.Sorted(slices.Values(values))
		for _, fraction := range []float64{0, 0.5, 1, rapid.Float64Range(0, 1).Draw(t, "fraction")} {
			rank, part := math.Modf(fraction * float64(len(values)-1))
			below, above := float64(sorted[int(rank)]), float64(sorted[min(int(rank)+1, len(values)-1)])
			want := below + part*(above-below)
			tolerance := 1e-7*math.Abs(want) + 1e-15*part*(above-below) + math.SmallestNonzeroFloat32
			if got := Quantile(values, fraction); !(math.Abs(float64(got)-want) <= tolerance) {
				t.Fatalf("quantile %v is %v, want %v", fraction, got, want)
			}
		}
		if !slices.Equal(values, before) {
			t.Fatal("the values were changed")
		}
	})
}

func TestQuantileOfKnownValues(t *testing.T) {
	for _, tt := range []struct {
		values   []float32
		fraction float64
		want     float32
	}{
		{nil, 0.5, 0},
		{[]float32{10, 1, -4, 2}, 0.5, 1.5},
		{[]float32{10, 1, -4, 2}, 0.25, -0.25},
		{[]float32{inf, 3, -inf}, 0.5, 3},
		{[]float32{inf, 3, -inf}, 1, inf},
	} {
		if got := Quantile(tt.values, tt.fraction); got != tt.want {
			t.Errorf("quantile %v of %v is %v, want %v", tt.fraction, tt.values, got, tt.want)
		}
	}
}
