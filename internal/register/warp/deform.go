package warp

import (
	"context"
	"math"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/sched"
)

// The displacement is a sum of cubic B-splines whose knots are 8, 16 and 32 mm apart. Each coefficient has a
// Gaussian prior, which makes the sum a Gaussian process with the scales of gyri, lobes and the whole head.
const (
	fineSpacing = 2.0 // millimetres, of level 0; each level has twice that of the one before
	firstKnots  = 2   // the level
	levels      = 5
)

// priorSD is that of a coefficient of each level, in millimetres.
var priorSD = [levels]float64{2: 2, 3: 3, 4: 4}

// noise is the SD of a difference of intensity in a cubic centimetre, as far as no warp can remove it.
const noise = 0.03

// deformation is the spline and its subdivisions. Its displacements are in millimetres along the axes of the lattice.
type deformation struct {
	steps        [levels - 1]*subdivision // from each level's next coarser one
	coefficients []float64                // of all the levels, each over its scale
}

func newDeformation(shape [3]int) *deformation {
	d := &deformation{}
	for level := range d.steps {
		d.steps[level], shape = newSubdivision(shape), halved(shape)
		if level+1 >= firstKnots {
			d.coefficients = append(d.coefficients, make([]float64, 3*nodes(shape))...)
		}
	}
	return d
}

// scale is the unit of a level's coefficients. A wider spline moves more voxels, and a smaller unit keeps
// the search about as steep in its direction.
func scale(level int) float64 { return math.Ldexp(1, firstKnots-level) }

// evaluate gives the displacements at the nodes of a level.
func (d *deformation) evaluate(x []float64, finest int) []float32 {
	clear(d.steps[levels-2].coarse())
	for level := levels - 1; level > finest; level-- {
		step := d.steps[level-1]
		if level < levels-1 {
			copy(step.coarse(), d.steps[level].fine())
		}
		if level >= firstKnots {
			own, unit := x[len(x)-len(step.coarse()):], scale(level)
			for i, c := range own {
				step.coarse()[i] += float32(unit * c)
			}
			x = x[:len(x)-len(own)]
		}
		step.forward()
	}
	return d.steps[finest].fine()
}

// refine fits the spline to a match on the lattice of level 0 or 1. The affine transform follows it.
func (d *deformation) refine(ctx context.Context, pool sched.Pool, m *match, level int, affine image.Affine, evaluations int) error {
	const block = 4096
	a, spacing := m.moving.World.Inverse().After(affine).After(m.grid.World), m.grid.Spacing[0]
	weight, perMM := spacing*spacing*spacing/1000/(noise*noise), float32(1/spacing)
	var back [3][3]float32 // from a gradient in moving voxels to one in millimetres of the lattice
	for i := range 3 {
		for j := range 3 {
			back[i][j] = float32(weight * a[j][i] / spacing)
		}
	}
	forces, costs := make([][3]float32, len(m.nodes)), make([]float64, (len(m.nodes)+block-1)/block)
	folds := make([]float32, len(d.steps[1].fine()))
	var failed error
	_, err := minimise(ctx, d.coefficients, evaluations, func(x, gradient []float64) float64 {
		shifts := d.evaluate(x, level)
		total := resistFolding(d.steps[1].shapes[3], d.steps[1].fine(), folds)
		// Each block has its own sum, so that the total does not depend on the threads.
		if err := pool.Each(ctx, "", len(costs), func(b int) error {
			sum := 0.0
			for node := b * block; node < min((b+1)*block, len(m.nodes)); node++ {
				p, u := &m.points[node], shifts[3*m.nodes[node]:][:3]
				x, y, z := a.Move(float64(p[0]+perMM*u[0]), float64(p[1]+perMM*u[1]), float64(p[2]+perMM*u[2]))
				cost, fx, fy, fz := m.cost(node, x, y, z)
				sum, forces[node][0], forces[node][1], forces[node][2] = sum+float64(cost), fx, fy, fz
			}
			costs[b] = sum
			return nil
		}); err != nil {
			failed = err
		}
		for _, cost := range costs {
			total += weight * cost
		}
		clear(shifts)
		for node, at := range m.nodes {
			f, to := &forces[node], shifts[3*at:][:3]
			for i := range to {
				to[i] = back[i][0]*f[0] + back[i][1]*f[1] + back[i][2]*f[2]
			}
		}
		return total + d.differentiate(x, gradient, level, folds)
	})
	if failed != nil {
		return failed
	}
	return err
}

// differentiate takes a gradient from the nodes of a level, and a further one from those of level 1, to the
// coefficients. It adds the prior, and gives that one's cost.
func (d *deformation) differentiate(x, gradient []float64, finest int, further []float32) (cost float64) {
	for level := finest + 1; level < levels; level++ {
		step := d.steps[level-1]
		if level > finest+1 {
			copy(step.fine(), d.steps[level-2].coarse())
		}
		for i := 0; level == 2 && i < len(further); i++ {
			step.fine()[i] += further[i]
		}
		if step.backward(); level < firstKnots {
			continue
		}
		unit, precision := scale(level), math.Pow(scale(level)/priorSD[level], 2)
		for i, g := range step.coarse() {
			gradient[i], cost = unit*float64(g)+precision*x[i], cost+precision*x[i]*x[i]/2
		}
		x, gradient = x[len(step.coarse()):], gradient[len(step.coarse()):]
	}
	return cost
}

// resistFolding is a cost that begins where the displacements on level 1 squeeze a cell to under leastJacobian of
// its volume, and that no gain of the match outweighs before the cell is flat. It fills in its gradient.
func resistFolding(shape [3]int, shifts, gradient []float32) (cost float64) {
	const leastJacobian, stiffness = 0.3, 300
	clear(gradient)
	eachCell(shape, shifts, 2*fineSpacing, func(at int, strides [3]int, edges *[3][3]float32, jacobian float32) {
		if jacobian >= leastJacobian {
			return
		}
		excess := jacobian - leastJacobian
		cost += float64(stiffness * excess * excess / 2)
		for axis, stride := range strides {
			for i, cofactor := range cross(&edges[(axis+1)%3], &edges[(axis+2)%3]) {
				force := stiffness * excess * cofactor / (2 * fineSpacing)
				gradient[at+stride+i], gradient[at+i] = gradient[at+stride+i]+force, gradient[at+i]-force
			}
		}
	})
	return cost
}

// eachCell shows the three edges that leave each node once it is displaced, in units of the spacing, and their determinant.
func eachCell(shape [3]int, shifts []float32, spacing float32, visit func(at int, strides [3]int, edges *[3][3]float32, jacobian float32)) {
	strides, perMM := [3]int{3, 3 * shape[0], 3 * shape[0] * shape[1]}, 1/spacing
	var edges [3][3]float32
	for z := range shape[2] - 1 {
		for y := range shape[1] - 1 {
			for x := range shape[0] - 1 {
				at := x*strides[0] + y*strides[1] + z*strides[2]
				here := shifts[at:][:3]
				for axis, stride := range strides {
					next := shifts[at+stride:][:3]
					edges[axis] = [3]float32{perMM * (next[0] - here[0]), perMM * (next[1] - here[1]), perMM * (next[2] - here[2])}
					edges[axis][axis]++
				}
				normal := cross(&edges[1], &edges[2])
				visit(at, strides, &edges, edges[0][0]*normal[0]+edges[0][1]*normal[1]+edges[0][2]*normal[2])
			}
		}
	}
}

func cross(a, b *[3]float32) [3]float32 {
	return [3]float32{a[1]*b[2] - a[2]*b[1], a[2]*b[0] - a[0]*b[2], a[0]*b[1] - a[1]*b[0]}
}
