package warp

import (
	"context"
	"math"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/sched"
)

// Registration is a mapping between a fixed brain and a moving one.
type Registration struct {
	Forward, Inverse Transform // from a point of the fixed brain to the moving one, and back
	// The least and the greatest factor by which the warp changes a volume, without the affine part. It folds at 0.
	LeastJacobian, GreatestJacobian float64
}

// FindAffine takes the points of a fixed brain to a moving one. In both images the background and CSF must be 0,
// grey matter 0.5 and white matter 1, and nothing may be over 1.5.
func FindAffine(ctx context.Context, pool sched.Pool, fixed, moving image.Volume) (image.Affine, error) {
	const searchLevel, searchEvaluations, evaluations = 2, 40, 30
	lattices := latticesAround(fixed)
	m, err := newMatch(ctx, pool, fixed, moving, lattices[searchLevel])
	if err != nil {
		return image.Identity, err
	}
	found := affineStarts(fixed, moving)
	costs, best := make([]float64, len(found)), 0
	err = pool.Each(ctx, "", len(found), func(i int) (err error) {
		found[i], costs[i], err = m.refineAffine(ctx, found[i], searchEvaluations)
		return err
	})
	for i, cost := range costs {
		if cost < costs[best] {
			best = i
		}
	}
	if err == nil {
		m, err = newMatch(ctx, pool, fixed, moving, lattices[1])
	}
	if err == nil {
		found[best], _, err = m.refineAffine(ctx, found[best], evaluations)
	}
	return found[best], err
}

// Register adds a warp to an affine transform. The images are as for FindAffine.
func Register(ctx context.Context, pool sched.Pool, fixed, moving image.Volume, affine image.Affine) (*Registration, error) {
	// The contrasts are matched again before each round but the first, since that gets better with the warp.
	rounds, evaluations := [2]int{2, 3}, [2]int{15, 20} // on each level
	lattices := latticesAround(fixed)
	d := newDeformation(lattices[0].Shape)
	for level := 1; level >= 0; level-- {
		m, err := newMatch(ctx, pool, fixed, moving, lattices[level])
		for round := 0; err == nil && round < rounds[level]; round++ {
			if level == 0 || round > 0 {
				m.matchContrast(m.warped(d.evaluate(d.coefficients, level), affine))
			}
			err = d.refine(ctx, pool, m, level, affine, evaluations[level])
		}
		if err != nil {
			return nil, err
		}
	}
	grid, along := lattices[0], d.evaluate(d.coefficients, 0)
	r := &Registration{LeastJacobian: 1, GreatestJacobian: 1}
	eachCell(grid.Shape, along, fineSpacing, func(_ int, _ [3]int, _ *[3][3]float32, jacobian float32) {
		r.LeastJacobian, r.GreatestJacobian = min(r.LeastJacobian, float64(jacobian)), max(r.GreatestJacobian, float64(jacobian))
	})
	field := NewField(grid, make([][3]float32, grid.Voxels()))
	for at := range field.shifts {
		field.shifts[at] = [3]float32(along[3*at:])
	}
	inverse, err := field.inverse(ctx, pool)
	r.Forward, r.Inverse = Chain{field, affine}, Chain{affine.Inverse(), inverse}
	return r, err
}

// latticesAround gives the lattice of each level. They run along the axes of the world, and hold a brain with a margin.
func latticesAround(v image.Volume) (lattices [levels]image.Grid) {
	const margin = 6 * fineSpacing
	lo, hi := [3]float64{math.Inf(1), math.Inf(1), math.Inf(1)}, [3]float64{math.Inf(-1), math.Inf(-1), math.Inf(-1)}
	for at, x := range v.Values {
		for axis := 0; axis < 3 && x > 0; axis++ {
			p := v.World.Apply(v.Point(at))
			lo[axis], hi[axis] = min(lo[axis], p[axis]-margin), max(hi[axis], p[axis]+margin)
		}
	}
	for level := range lattices {
		g, spacing := &lattices[level], math.Ldexp(fineSpacing, level)
		for axis := range 3 {
			g.Shape[axis], g.Spacing[axis] = int((hi[axis]-lo[axis])/spacing)+1, spacing
			g.World[axis][axis], g.World[axis][3] = spacing, lo[axis]
		}
		if level > 0 {
			g.Shape = halved(lattices[level-1].Shape)
		}
	}
	return lattices
}
