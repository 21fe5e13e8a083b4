// Package synthetic makes a T1-weighted head and its template from formulas, so that their tissues and the
// mapping between them are known exactly.
package synthetic

import (
	"math"
	"math/rand/v2"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/register/warp"
)

// Tissue is what lies at a point.
type Tissue uint8

// The tissues. The first three are the brain.
const (
	CSF Tissue = iota
	Grey
	White
	Bone
	Fat
	Muscle
	Air
)

// T1Weighted is the signal of each tissue.
var T1Weighted = [Air + 1]float32{CSF: 160, Grey: 470, White: 700, Bone: 60, Fat: 1000, Muscle: 420}

// depth is about how many millimetres a point lies within an ellipsoid.
func depth(p, centre, radii [3]float64) float64 {
	var inRadii, inMM float64
	for axis, x := range p {
		x -= centre[axis]
		inRadii, inMM = inRadii+x*x/(radii[axis]*radii[axis]), inMM+x*x
	}
	return math.Sqrt((inMM+1e-9)/(inRadii+1e-12)) * (1 - math.Sqrt(inRadii))
}

// At is the tissue at a point of the template, in millimetres.
func At(p [3]float64) Tissue {
	x, y, z := math.Abs(p[0]), p[1], p[2]
	cerebrum := min(depth(p, [3]float64{0, -15, 12}, [3]float64{67 - 0.08*y, 85, 62}), z+30-0.25*max(y, 0))
	inside := max(cerebrum, depth(p, [3]float64{0, -55, -32}, [3]float64{48, 32, 24}))
	switch {
	case inside < -13 && z < -20 && math.Hypot(x, y+30) < 55:
		return Muscle
	case inside < -13:
		return Air
	case inside < -7:
		return Fat
	case inside < 0:
		return Bone
	case inside < 1.5 || depth([3]float64{x, y, z}, [3]float64{12 - 0.1*y, -12, 16}, [3]float64{7, 32, 9}) > 0:
		return CSF
	case depth([3]float64{x, y, z}, [3]float64{20, -5, -3}, [3]float64{7, 14, 8}) > 0:
		return Grey
	}
	// A sulcus lies where a sum of waves is 0, and has cortex on each side. Grey matter is then half of the brain, as it really is.
	sulcus := 4 * math.Abs(math.Sin(0.17*x+0.07*y+1)+math.Sin(0.15*y-0.08*z)+math.Sin(0.16*z+0.06*x+2))
	switch {
	case sulcus < 0.5 && inside < 16:
		return CSF
	case inside < 7 || sulcus < 4 && inside < 26:
		return Grey
	}
	return White
}

// Region numbers the parts of the template's brain from 1 to 8, by side, by front and back, and by height. Elsewhere it is 0.
func Region(p [3]float64) (label int) {
	if tissue := At(p); tissue != Grey && tissue != White {
		return 0
	}
	for axis, middle := range [3]float64{0, -15, 15} {
		if p[axis] > middle {
			label += 1 << axis
		}
	}
	return label + 1
}

// Fractions gives the share of each tissue in the voxels of a grid, whose points a transform takes to the template.
func Fractions(g image.Grid, toTemplate warp.Transform) (fractions [Air + 1][]float32) {
	corners := [...][3]float64{{-0.3, -0.3, -0.3}, {0.3, 0.3, -0.3}, {0.3, -0.3, 0.3}, {-0.3, 0.3, 0.3}}
	for tissue := range fractions {
		fractions[tissue] = make([]float32, g.Voxels())
	}
	for at := range g.Voxels() {
		p := g.Point(at)
		for _, c := range corners {
			fractions[At(toTemplate.Apply(g.World.Apply([3]float64{p[0] + c[0], p[1] + c[1], p[2] + c[2]})))][at] += 1.0 / float32(len(corners))
		}
	}
	return fractions
}

// Box is a grid of some size of voxel and some extent in millimetres, about the middle of the template's brain.
func Box(spacing float64, extent [3]float64) (g image.Grid) {
	for axis, middle := range [3]float64{0, -15, 5} {
		g.Shape[axis], g.Spacing[axis] = int(extent[axis]/spacing), spacing
		g.World[axis][axis], g.World[axis][3] = spacing, middle-spacing*float64(g.Shape[axis]-1)/2
	}
	return g
}

// Template gives the brain without its skull, and its grey and white matter.
func Template(spacing float64) (t1, grey, white image.Volume) {
	g := Box(spacing, [3]float64{160, 190, 150})
	f := Fractions(g, image.Identity)
	t1 = g.NewVolume(func(at int) float32 {
		return f[CSF][at]*T1Weighted[CSF] + f[Grey][at]*T1Weighted[Grey] + f[White][at]*T1Weighted[White]
	})
	return t1, image.Volume{Grid: g, Values: f[Grey]}, image.Volume{Grid: g, Values: f[White]}
}

// Person takes the points of one head to the template. Heads differ in size, in their nod, and by waves of a few millimetres.
type Person struct {
	pose   image.Affine
	phases [3][3]float64
}

// NewPerson draws one.
func NewPerson(seed uint64) (p Person) {
	random := rand.New(rand.NewPCG(seed, 27))
	about := func(middle, reach float64) float64 { return middle + reach*(2*random.Float64()-1) }
	sin, cos := math.Sincos(about(0, 0.25))
	width, length := about(1.05, 0.04), about(1.05, 0.04)
	p.pose = image.Affine{{width, 0, 0, about(0, 4)}, {0, length * cos, -length * sin, about(0, 4)}, {0, 1.05 * sin, 1.05 * cos, about(0, 4)}}
	for i := range p.phases {
		p.phases[i] = [3]float64{about(0, math.Pi), about(0, math.Pi), about(0, math.Pi)}
	}
	return p
}

// Apply moves a point.
func (p Person) Apply(point [3]float64) [3]float64 {
	const size, wavenumber = 2.5, 0.07 // millimetres, and radians in one
	at := p.pose.Apply(point)
	moved := at
	for i, phase := range p.phases {
		moved[i] += size * (math.Sin(wavenumber*at[(i+1)%3]+phase[0]) + math.Sin(wavenumber*(at[(i+2)%3]+at[i]/2)+phase[1]))
	}
	return moved
}

// Gain is the bias field at a point of the head.
func (p Person) Gain(point [3]float64) float64 {
	return math.Exp(0.002*(point[0]*p.phases[0][2]/math.Pi+point[2]) + 2e-5*(point[0]*point[0]+point[1]*point[1]))
}

// Image gives a noisy image of the head, from its Fractions and the signal of each tissue.
func (p Person) Image(g image.Grid, fractions [Air + 1][]float32, signals [Air + 1]float32, noise float64) image.Volume {
	random := rand.New(rand.NewPCG(math.Float64bits(p.phases[0][0]), 27))
	return g.NewVolume(func(at int) float32 {
		var signal float32
		for tissue, f := range fractions {
			signal += f[at] * signals[tissue]
		}
		return float32(math.Hypot(float64(signal)*p.Gain(g.World.Apply(g.Point(at)))+noise*random.NormFloat64(), noise*random.NormFloat64()))
	})
}
