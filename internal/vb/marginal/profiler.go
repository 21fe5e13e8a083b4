package marginal

import (
	"math"

	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/vb"
)

// Profiler takes a profile in each active lane of a batch.
type Profiler struct {
	*vb.Batch
	// On the fitted scale: each unknown's mode, and its value at the present node.
	Mode, Node []*lanes.Vec
	SD         *lanes.Vec // of the pivot
	Continuing *lanes.Vec // the condition that the node is beside the mode, and not the last of its side

	laplace   *NestedLaplace
	estimates []vb.Estimate // of the unknowns
	held      []*lanes.Vec
}

// NewProfiler starts its profiles from a fit's means and variances.
func (l *NestedLaplace) NewProfiler(b *vb.Batch, result *vb.Result) *Profiler {
	p := &Profiler{Batch: b, Mode: b.Vecs(l.mode), Node: b.Vecs(l.point), SD: b.Vec(l.sd), Continuing: b.Vec(l.continuing), laplace: l, held: b.Vecs(l.held)}
	for i, param := range l.Params {
		if !param.Fixed.Exists() {
			p.estimates = append(p.estimates, result.Params[i])
		}
	}
	return p
}

// begin takes the pivot of each loaded voxel.
func (p *Profiler) begin(pivots []int) {
	for i, u := range p.laplace.Unknowns {
		for lane, pivot := range pivots {
			v := p.Voxels[lane]
			mode, slope := fitted(u.Transform, p.estimates[i].Mean[v])
			p.Mode[i][lane], p.held[i][lane] = mode, 0
			if i == pivot {
				p.held[i][lane], p.SD[lane] = 1, math.Sqrt(float64(p.estimates[i].Variance[v]))/slope
			}
		}
	}
	p.Run(p.laplace.begin)
}

// Trace takes the profiles of the loaded voxels to their ends, and calls visit after each step.
func (p *Profiler) Trace(pivots []int, visit func()) {
	p.begin(pivots)
	for running := len(pivots); running > 0; _, running = p.Count(p.Vec(p.laplace.loop.Done)) {
		p.Run(p.laplace.loop.Step)
		visit()
	}
}

// fitted takes a saved mean back to the fitted scale, and gives the transform's slope there.
func fitted(t models.Transform, mean float32) (x, slope float64) {
	x = float64(mean)
	switch t {
	case models.Log:
		return math.Log(x), x
	case models.Logit:
		return math.Log(x / (1 - x)), x * (1 - x)
	}
	return x, 1
}
