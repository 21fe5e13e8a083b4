package vb

import (
	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Buffer carries a number for each voxel from one pass over the voxels to the next, in float64.
type Buffer struct {
	In     expr.Value // is loaded from Values with the voxel's data
	Out    expr.Value // if it exists, is the variable that Batch.Store puts in Values
	Values []float64
}

// NewBuffer adds a buffer to those that every batch loads.
func (p *Problem) NewBuffer() *Buffer {
	b := &Buffer{In: p.Input()}
	p.buffers = append(p.buffers, b)
	return b
}

// NewBuffers adds n of them.
func (p *Problem) NewBuffers(n int) (buffers []*Buffer) {
	for range n {
		buffers = append(buffers, p.NewBuffer())
	}
	return buffers
}

// Export has a stage compute Out.
func (b *Buffer) Export(stage *expr.Stage, value expr.Value) { b.Out = stage.Keep(value) }

// Allocate empties the buffers, for a series of so many voxels.
func (p *Problem) Allocate(voxels int) {
	for _, b := range p.buffers {
		b.Values = make([]float64, voxels)
	}
}

// BufferBytes is the memory that the buffers take for each voxel.
func (p *Problem) BufferBytes() int { return 8 * len(p.buffers) }

// Hyperparameter is a number that all voxels share, and that is learned after the formulas are compiled.
type Hyperparameter struct {
	In    expr.Value
	Value float64
}

// NewHyperparameter adds one to those that every new batch is given.
func (p *Problem) NewHyperparameter() *Hyperparameter {
	h := &Hyperparameter{In: p.Input()}
	p.hyperparameters = append(p.hyperparameters, h)
	return h
}

// Batch is a machine with a voxel in each active lane.
type Batch struct {
	*expr.Machine
	Voxels [lanes.Width]int32 // by their places in the series
	Active [lanes.Width]bool

	series  *voxel.Series
	loader  models.Loader
	setup   *expr.Program
	buffers []*Buffer
	in, out []*lanes.Vec // of each buffer
}

// NewBatch makes a batch that runs a set-up program whenever it has loaded voxels of the series.
func (p *Problem) NewBatch(series *voxel.Series, setup *expr.Program) *Batch {
	m := p.NewMachine(p.kernels)
	b := &Batch{Machine: m, series: series, loader: p.NewLoader(m), setup: setup, buffers: p.buffers, out: make([]*lanes.Vec, len(p.buffers))}
	for i, buffer := range p.buffers {
		if b.in = append(b.in, m.Vec(buffer.In)); buffer.Out.Exists() {
			b.out[i] = m.Vec(buffer.Out)
		}
	}
	for _, h := range p.hyperparameters {
		m.Vec(h.In).Fill(h.Value)
	}
	return b
}

// Load takes the voxels from lo up to hi.
func (b *Batch) Load(lo, hi int) {
	for lane := range b.Voxels {
		b.Voxels[lane], b.Active[lane] = int32(lo+lane), lo+lane < hi
	}
	b.loader.Volumes(b.series.Volumes, lo, hi)
	b.loader.Maps(b.series.Index[lo:hi])
	for i, buffer := range b.buffers {
		copy(b.in[i][:], buffer.Values[lo:hi])
	}
	b.Run(b.setup)
}

// Gather is Load for voxels that need not be neighbours.
func (b *Batch) Gather(voxels []int32) {
	copy(b.Voxels[:], voxels)
	for lane := range b.Active {
		b.Active[lane] = lane < len(voxels)
	}
	b.loader.Gather(b.series, voxels)
	for i, buffer := range b.buffers {
		for lane, v := range voxels {
			b.in[i][lane] = buffer.Values[v]
		}
	}
	b.Run(b.setup)
}

// Store puts a lane's exports in the buffers.
func (b *Batch) Store(lane int) {
	for i, out := range b.out {
		if out != nil {
			b.buffers[i].Values[b.Voxels[lane]] = out[lane]
		}
	}
}

// Count is the number of active lanes in which a condition holds, and that in which it does not.
func (b *Batch) Count(condition *lanes.Vec) (holds, fails int) {
	total := 0
	for lane, x := range condition {
		active := 0 // without a branch, which would often be mispredicted
		if b.Active[lane] {
			active = 1
		}
		holds, total = holds+active&int(x), total+active
	}
	return holds, total - holds
}
