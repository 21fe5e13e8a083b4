package register

import (
	"math"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Probe tells what resampling would do to some voxels of a volume, at a small part of its cost. It is the memory of one thread.
type Probe struct {
	grid   image.Grid
	level  *level
	voxels voxel.Index
}

// NewProbe allocates one.
func NewProbe(g image.Grid, voxels voxel.Index) *Probe {
	return &Probe{grid: g, level: newLevel(g, adjacent), voxels: voxels}
}

// Read gives the voxels as they are, and after a motion has been undone, which is NaN where it leaves the image.
// Both are blurred alike and share an arbitrary gain, so the smoothing of noise does not pass for a benefit.
func (p *Probe) Read(volume []float32, motion image.Affine) (before, after []float32) {
	p.level.fill(p.grid.Shape, volume)
	toIndex := p.grid.InVoxels(motion)
	before, after = make([]float32, len(p.voxels)), make([]float32, len(p.voxels))
	for v, at := range p.voxels {
		here := p.grid.Point(int(at))
		before[v], after[v] = p.level.smooth(float32(here[0]), float32(here[1]), float32(here[2])), float32(math.NaN())
		if there := toIndex.Apply(here); p.grid.Contains(there) {
			after[v] = p.level.smooth(float32(there[0]), float32(there[1]), float32(there[2]))
		}
	}
	return before, after
}
