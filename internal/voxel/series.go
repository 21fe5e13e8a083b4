// Package voxel keeps the voxels that are fitted, and puts their results back on the grid.
package voxel

import (
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/vbimage/vbimage/internal/host"
)

// Index lists voxels by their position in the grid (x fastest), in rising order.
type Index []int32

// Inside lists the voxels of a mask: those above 0.
func Inside(mask []float32) Index {
	var index Index
	for at, x := range mask {
		if x > 0 {
			index = append(index, int32(at))
		}
	}
	return index
}

// All lists every voxel of a grid.
func All(voxels int) Index {
	index := make(Index, voxels)
	for at := range index {
		index[at] = int32(at)
	}
	return index
}

// Gather returns the listed voxels of a volume.
func (index Index) Gather(volume []float32) []float32 {
	values := make([]float32, len(index))
	index.gather(values, volume)
	return values
}

func (index Index) gather(values, volume []float32) {
	if len(index) == len(volume) {
		copy(values, volume)
		return
	}
	for i, at := range index {
		values[i] = volume[at]
	}
}

// Scatter writes values to the listed voxels of a volume.
func (index Index) Scatter(volume, values []float32) {
	if len(index) == len(volume) {
		copy(volume, values)
		return
	}
	for i, at := range index {
		volume[at] = values[i]
	}
}

// Series is the data of the listed voxels. It keeps the file's order, volume by volume, which is
// also the order that lanes want: a block of voxels is a run of each volume, with no transpose.
type Series struct {
	Index   Index
	Volumes [][]float32
}

// Curve is the series of the vth listed voxel.
func (s *Series) Curve(v int) []float64 {
	curve := make([]float64, len(s.Volumes))
	for t, volume := range s.Volumes {
		curve[t] = float64(volume[v])
	}
	return curve
}

// Subset is the series of some of the listed voxels.
func (s *Series) Subset(keep func(v int) bool) *Series {
	var picks Index
	subset := &Series{}
	for v, at := range s.Index {
		if keep(v) {
			picks, subset.Index = append(picks, int32(v)), append(subset.Index, at)
		}
	}
	for _, volume := range s.Volumes {
		subset.Volumes = append(subset.Volumes, picks.Gather(volume))
	}
	return subset
}

// Source gives the volumes of an image in turn.
type Source interface {
	ReadVolume(dst []float32) error
}

// Reading describes an image to read.
type Reading struct {
	Source          Source
	Voxels, Volumes int
	Mask            Index  // nil keeps every voxel whose series is not all zero
	Tick            func() // called after each volume
}

// Read streams an image and keeps only the wanted voxels, so memory grows with them alone. One
// goroutine decompresses while another picks the voxels out.
func Read(ctx context.Context, r Reading) (*Series, error) {
	series, found := &Series{Index: r.Mask}, nonzero{}
	if r.Mask == nil {
		found = nonzero{pending: All(r.Voxels), since: make([]int32, r.Voxels)}
	}
	const buffers = 2
	empty, full := make(chan []float32, buffers), make(chan []float32, buffers)
	for range min(buffers, r.Volumes) {
		empty <- make([]float32, r.Voxels)
	}
	var group errgroup.Group
	group.Go(func() error {
		defer close(full)
		for range r.Volumes {
			volume := <-empty
			if ctx.Err() != nil {
				return context.Cause(ctx)
			}
			if err := r.Source.ReadVolume(volume); err != nil {
				return err
			}
			full <- volume
			r.Tick()
		}
		return nil
	})
	var room []float32
	for volume := range full {
		t := len(series.Volumes)
		series.Index = found.extend(series.Index, volume, t)
		n := len(series.Index)
		if len(room) < n {
			room = host.Slab(n * min(r.Volumes-t, 1+slabValues/n))
		}
		series.Index.gather(room[:n], volume)
		series.Volumes, room = append(series.Volumes, room[:n:n]), room[n:]
		empty <- volume
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	found.pad(series)
	return series, nil
}

// slabValues is about how many values are allocated at once. A header may promise more than its
// file holds, so memory is taken only as the volumes arrive.
const slabValues = 8 << 20

// nonzero tracks which voxels have held anything but zero so far.
type nonzero struct {
	pending Index   // still all zero
	since   []int32 // by grid position: the volume in which the voxel was first kept
}

// extend adds to index the pending voxels that are not zero in volume t.
func (n *nonzero) extend(index Index, volume []float32, t int) Index {
	first := slices.IndexFunc(n.pending, func(at int32) bool { return volume[at] != 0 })
	if first < 0 {
		return index
	}
	merged := make(Index, 0, len(index))
	still := n.pending[:first]
	for _, at := range n.pending[first:] {
		if volume[at] == 0 {
			still = append(still, at)
			continue
		}
		for len(index) > 0 && index[0] < at {
			merged, index = append(merged, index[0]), index[1:]
		}
		merged = append(merged, at)
		n.since[at] = int32(t)
	}
	n.pending = still
	return append(merged, index...)
}

// pad puts zeros into the early volumes for the voxels that were kept only later.
func (n *nonzero) pad(series *Series) {
	for t, values := range series.Volumes {
		if len(values) == len(series.Index) {
			return
		}
		series.Volumes[t] = make([]float32, len(series.Index))
		for i, at := range series.Index {
			if int(n.since[at]) <= t {
				series.Volumes[t][i], values = values[0], values[1:]
			}
		}
	}
}
