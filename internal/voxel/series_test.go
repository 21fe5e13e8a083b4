package voxel

import (
	"context"
	"errors"
	"flag"
	"io"
	"math"
	"os"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"
)

// TestMain fixes the seed, which -rapid.seed still overrides.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

var nan, inf = float32(math.NaN()), float32(math.Inf(1))

// image is a Source.
type image [][]float32

func (m *image) ReadVolume(dst []float32) error {
	if len(*m) == 0 {
		return io.ErrUnexpectedEOF
	}
	copy(dst, (*m)[0])
	*m = (*m)[1:]
	return nil
}

// naive keeps the voxels that satisfy a condition, with the whole image at hand.
func naive(volumes [][]float32, keep func(at int) bool) *Series {
	series := &Series{Volumes: make([][]float32, len(volumes))}
	for at := range volumes[0] {
		if keep(at) {
			series.Index = append(series.Index, int32(at))
			for t, volume := range volumes {
				series.Volumes[t] = append(series.Volumes[t], volume[at])
			}
		}
	}
	return series
}

func TestReadMatchesNaiveReading(t *testing.T) {
	// Half the values are zero, so that voxels first show in any volume, or in none.
	value := rapid.OneOf(rapid.Just[float32](0), rapid.OneOf(rapid.Float32(), rapid.SampledFrom([]float32{nan, inf, -1, 1})))
	rapid.Check(t, func(t *rapid.T) {
		voxels := rapid.IntRange(1, 12).Draw(t, "voxels")
		volumes := rapid.SliceOfN(rapid.SliceOfN(value, voxels, voxels), 1, 6).Draw(t, "volumes")
		compare := func(mask Index, keep func(at int) bool) {
			source, ticks := image(volumes), 0
			got, err := Read(context.Background(), Reading{Source: &source, Voxels: voxels, Volumes: len(volumes), Mask: mask, Tick: func() { ticks++ }})
			if diff := cmp.Diff(naive(volumes, keep), got, cmpopts.EquateNaNs(), cmpopts.EquateEmpty()); err != nil || diff != "" || ticks != len(volumes) {
				t.Fatalf("mask %v: error %v after %d ticks (-want +got):\n%s", mask, err, ticks, diff)
			}
		}
		compare(nil, func(at int) bool { return slices.ContainsFunc(volumes, func(v []float32) bool { return v[at] != 0 }) })
		compare(All(voxels), func(int) bool { return true })
		mask := rapid.SliceOfN(value, voxels, voxels).Draw(t, "mask")
		mask[rapid.IntRange(0, voxels-1).Draw(t, "inside")] = 1
		compare(Inside(mask), func(at int) bool { return mask[at] > 0 })
	})
}

func TestReadStops(t *testing.T) {
	source := image{{1}, {2}, {3}}
	ctx, cancel := context.WithCancelCause(t.Context())
	stopped := errors.New("stopped")
	if _, err := Read(ctx, Reading{Source: &source, Voxels: 1, Volumes: 3, Tick: func() { cancel(stopped) }}); !errors.Is(err, stopped) || len(source) != 2 {
		t.Errorf("cancelled after one volume: got %v, with %d volumes unread", err, len(source))
	}
	if _, err := Read(t.Context(), Reading{Source: &source, Voxels: 1, Volumes: 3, Tick: func() {}}); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("a volume short: got %v", err)
	}
}

func TestInsideIsAboveZero(t *testing.T) {
	if got := Inside([]float32{0, 0.99999, -1, nan, 7, 1e-30}); !slices.Equal(got, Index{1, 4, 5}) {
		t.Errorf("got %v", got)
	}
}

func TestScatterUndoesGather(t *testing.T) {
	index, volume := Index{0, 3}, []float32{-1, -1, -1, -1}
	if index.Scatter(volume, index.Gather([]float32{5, 6, 7, 8})); !slices.Equal(volume, []float32{5, -1, -1, 8}) {
		t.Errorf("got %v", volume)
	}
	if All(len(volume)).Gather(volume)[0] = 0; volume[0] != 5 {
		t.Error("Gather returned the volume itself, not a copy")
	}
}
