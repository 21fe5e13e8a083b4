// Package image is the geometry of a volume and the filters on it: affine transforms, grids, interpolation,
// blurs, and the morphology of masks. A volume is a plain slice with x running fastest. It knows no file.
package image

// Grid is where the voxels of a volume are.
type Grid struct {
	Shape [3]int
	// Spacing is the stated size of a voxel in millimetres, which filters go by. A header gives it apart from
	// World, whose steps can differ from it, if only by rounding.
	Spacing [3]float64
	World   Affine // from a voxel's index to millimetres
}

// Voxels is the number of voxels.
func (g Grid) Voxels() int { return g.Shape[0] * g.Shape[1] * g.Shape[2] }

// Stride is how far apart two neighbours along an axis are in a volume.
func (g Grid) Stride(axis int) int { return [3]int{1, g.Shape[0], g.Shape[0] * g.Shape[1]}[axis] }

// Point is the three indices of the voxel at a position in a volume.
func (g *Grid) Point(at int) [3]float64 {
	return [3]float64{float64(at % g.Shape[0]), float64(at / g.Shape[0] % g.Shape[1]), float64(at / g.Shape[0] / g.Shape[1])}
}

// Contains reports whether a point, in voxels, lies within the grid.
func (g *Grid) Contains(p [3]float64) bool {
	for axis, x := range p {
		if !(x >= -0.5 && x <= float64(g.Shape[axis])-0.5) {
			return false
		}
	}
	return true
}

// Centre is the middle of the grid, in millimetres.
func (g Grid) Centre() [3]float64 {
	return g.World.Apply([3]float64{float64(g.Shape[0]-1) / 2, float64(g.Shape[1]-1) / 2, float64(g.Shape[2]-1) / 2})
}

// InVoxels is a transform of the world as one of the grid's indices.
func (g Grid) InVoxels(a Affine) Affine { return g.World.Inverse().After(a).After(g.World) }

// Binned is the grid whose voxels are blocks of this one's. Voxels that fill no block are left out.
func (g Grid) Binned(factor [3]int) (coarse Grid) {
	var block Affine
	for axis, f := range factor {
		coarse.Shape[axis], coarse.Spacing[axis] = g.Shape[axis]/f, g.Spacing[axis]*float64(f)
		block[axis][axis], block[axis][3] = float64(f), float64(f-1)/2
	}
	coarse.World = g.World.After(block)
	return coarse
}

// Scaled is the same voxels with all lengths multiplied by a factor.
func (g Grid) Scaled(factor float64) Grid {
	for axis := range 3 {
		g.Spacing[axis] *= factor
	}
	g.World = Affine{{factor, 0, 0, 0}, {0, factor, 0, 0}, {0, 0, factor, 0}}.After(g.World)
	return g
}
