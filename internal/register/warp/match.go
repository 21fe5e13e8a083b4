package warp

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/optimize"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/sched"
)

// outlier is the difference of intensity beyond which a voxel counts for less and less, so that a lesion or a
// fold that has no partner does not drag its neighbours along. Grey and white matter differ by 0.5.
const outlier = 0.3

// match compares a fixed image with a moving one, at the nodes of a lattice that lie in or near the fixed brain.
type match struct {
	grid   image.Grid
	nodes  []int32
	points [][3]float32 // of those nodes, as its indices
	given  []float32    // the fixed image
	fixed  []float32    // the same, in the contrast of the moving one
	moving image.Volume
}

// newMatch blurs both images to suit a lattice.
func newMatch(ctx context.Context, pool sched.Pool, fixed, moving image.Volume, grid image.Grid) (*match, error) {
	const margin = 6 // millimetres of background, which hold the outline in place
	spacing := grid.Spacing[0]
	sampled, err := Resample(ctx, pool, blurred(fixed, (spacing-fineSpacing)/2), grid, image.Identity)
	m := &match{grid: grid, moving: blurred(moving, (spacing-fineSpacing)/2)}
	for at, near := range grid.Dilate(grid.Where(func(at int) bool { return sampled.Values[at] > 0.1 }), max(margin, spacing)) {
		if p := grid.Point(at); near {
			m.nodes, m.fixed = append(m.nodes, int32(at)), append(m.fixed, sampled.Values[at])
			m.points = append(m.points, [3]float32{float32(p[0]), float32(p[1]), float32(p[2])})
		}
	}
	m.given = slices.Clone(m.fixed)
	return m, err
}

func blurred(v image.Volume, sd float64) image.Volume {
	v.Values = slices.Clone(v.Values)
	for axis := 0; axis < 3 && sd > 0; axis++ {
		v.Diffuse(v.Values, axis, sd*sd/(v.Spacing[axis]*v.Spacing[axis]))
	}
	return v
}

// warped gives the moving image at each node, after displacements on the lattice and an affine transform.
func (m *match) warped(shifts []float32, affine image.Affine) []float32 {
	a, perMM := m.moving.World.Inverse().After(affine).After(m.grid.World), float32(1/m.grid.Spacing[0])
	seen := make([]float32, len(m.nodes))
	for node, p := range m.points {
		u := shifts[3*m.nodes[node]:]
		seen[node] = m.moving.At(a.Apply([3]float64{float64(p[0] + perMM*u[0]), float64(p[1] + perMM*u[1]), float64(p[2] + perMM*u[2])}))
	}
	return seen
}

// matchContrast takes out of the fixed image what no warp should explain. It maps each intensity to the mean of
// what is seen there, as the correlation ratio does, and then adds the smooth part of the difference within tissue.
func (m *match) matchContrast(seen []float32) {
	const (
		steps        = 16       // of the mapping, from CSF to white matter
		fwhm         = 12       // millimetres: about the size of a deep nucleus, whose intensity varies with the sequence
		faint, solid = 0.3, 0.5 // the smooth part fades out between these, or it would hide a misplaced surface
	)
	var sum, count [2 * steps]float32
	for node, f := range m.given {
		i := int(f * steps)
		w, difference := f*steps-float32(i), seen[node]-f
		sum[i], count[i], sum[i+1], count[i+1] = sum[i]+(1-w)*difference, count[i]+1-w, sum[i+1]+w*difference, count[i+1]+w
	}
	rest := m.grid.NewVolume(func(int) float32 { return float32(math.NaN()) })
	for node, f := range m.given {
		i := int(f * steps)
		w := f*steps - float32(i)
		if m.fixed[node] = f + (1-w)*sum[i]/(count[i]+1) + w*sum[i+1]/(count[i+1]+1); f > faint {
			rest.Values[m.nodes[node]] = seen[node] - m.fixed[node]
		}
	}
	rest.Smooth(rest.Values, fwhm)
	for node, f := range m.given {
		if f > faint {
			m.fixed[node] += rest.Values[m.nodes[node]] * min(1, (f-faint)/(solid-faint))
		}
	}
}

// cost is that of one node, if it goes to a point of the moving image in voxels. It also gives the gradient there.
// The loss is Geman and McClure's, and is half the squared difference while that is small.
func (m *match) cost(node int, x, y, z float64) (cost, fx, fy, fz float32) {
	value, dx, dy, dz := m.moving.Linear(x, y, z)
	difference := value - m.fixed[node]
	share := outlier * outlier / (outlier*outlier + difference*difference)
	force := difference * share * share
	return difference * difference * share / 2, force * dx, force * dy, force * dz
}

// minimise improves x by L-BFGS, and gives the cost there.
func minimise(ctx context.Context, x []float64, evaluations int, evaluate func(x, gradient []float64) float64) (float64, error) {
	var last []float64
	gradient, best, least, cost := make([]float64, len(x)), slices.Clone(x), math.Inf(1), 0.0
	update := func(x []float64) { // the cost and the gradient are asked for apart, but share their work
		if floats.Equal(x, last) {
			return
		}
		if last, cost = append(last[:0], x...), evaluate(x, gradient); cost < least {
			least = cost
			copy(best, x)
		}
	}
	// A line search can fail at a kink of the interpolation. The best point so far is then as good as any.
	_, _ = optimize.Minimize(optimize.Problem{
		Func:   func(x []float64) float64 { update(x); return cost },
		Grad:   func(to, x []float64) { update(x); copy(to, gradient) },
		Status: func() (optimize.Status, error) { return optimize.NotTerminated, ctx.Err() },
	}, x, &optimize.Settings{FuncEvaluations: evaluations}, &optimize.LBFGS{Store: 8})
	copy(x, best)
	return least, context.Cause(ctx)
}
