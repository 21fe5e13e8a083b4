package phantom

import (
	"math"

	"github.com/vbimage/vbimage/internal/nifti"
)

// Tissues holds a number for each tissue of a head: its share of a place, or its signal.
type Tissues struct{ Grey, White, Lesion, Scalp float64 }

// Brain is the sum over all but the scalp.
func (t Tissues) Brain() float64 { return t.Grey + t.White + t.Lesion }

// tissuesAt is a folded brain in a dark skull, at a place in millimetres from its centre. Its edges are
// about as soft as a voxel makes them.
func tissuesAt(x, y, z float64) Tissues {
	within := func(millimetres float64) float64 { return 1 / (1 + math.Exp(-millimetres/1.5)) }
	depth := 62 * (1 - math.Sqrt(x*x/(56*56)+y*y/(70*70)+z*z/(58*58)))
	if depth < -40 {
		return Tissues{}
	}
	folds := 5 * (math.Sin(x/6+z/11) + math.Sin(y/7+x/13+1) + math.Sin(z/8-y/15+2))
	brain, lesion := within(depth), within(20-math.Sqrt((x-15)*(x-15)+(y-20)*(y-20)+z*z))
	grey := within(folds)
	return Tissues{Grey: brain * (1 - lesion) * grey, White: brain * (1 - lesion) * (1 - grey), Lesion: brain * lesion, Scalp: within(depth+17) - within(depth+11)}
}

// Pose is three shifts in millimetres and three angles in radians, as in volumes.tsv.
type Pose [6]float64

// View is the tissues in each voxel of a grid.
type View []Tissues

// See samples the head where a pose has put it, so no view is an interpolation of another. The grid must
// not be turned.
func See(grid nifti.Grid, pose Pose) View {
	turnBack := func(a, b, angle float64) (float64, float64) {
		sin, cos := math.Sincos(angle)
		return cos*a + sin*b, cos*b - sin*a
	}
	view := make(View, grid.Voxels())
	for v := range view {
		var p [3]float64
		for axis, rest := 0, v; axis < 3; axis, rest = axis+1, rest/grid.Shape[axis] {
			p[axis] = (float64(rest%grid.Shape[axis])-float64(grid.Shape[axis]-1)/2)*grid.Spacing[axis] - pose[axis]
		}
		p[0], p[1] = turnBack(p[0], p[1], pose[5])
		p[2], p[0] = turnBack(p[2], p[0], pose[4])
		p[1], p[2] = turnBack(p[1], p[2], pose[3])
		view[v] = tissuesAt(p[0], p[1], p[2])
	}
	return view
}

// Image gives each tissue a signal, and adds noise.
func (view View) Image(signal Tissues, noise float64, seed uint64) []float32 {
	random, values := newSource(Spec{Seed: seed}), make([]float32, len(view))
	for v, t := range view {
		values[v] = float32(t.Grey*signal.Grey + t.White*signal.White + t.Lesion*signal.Lesion + t.Scalp*signal.Scalp + noise*random.NormFloat64())
	}
	return values
}

// Wander gives poses of up to about so many millimetres and degrees. Over half are at rest, which is
// thus the typical pose.
func Wander(count int, size float64, seed uint64) []Pose {
	random, poses := newSource(Spec{Seed: seed}), make([]Pose, count)
	for t := count/2 + 1; t < count; t++ {
		for i := range 3 {
			poses[t][i], poses[t][3+i] = size*(2*random.Float64()-1), size*(2*random.Float64()-1)*math.Pi/180
		}
	}
	return poses
}

// RawHead returns the image "raw": M0, and then label and control for each delay of HeadProtocol in turn,
// of a head that moves by a millimetre. Its values are whole numbers.
func RawHead(seed uint64) *Phantom {
	a, grid := HeadProtocol(), nifti.NewGrid(HeadShape(), [3]float64{3.4, 3.4, 5})
	poses := Wander(1+2*len(a.Delays)*a.Repeats, 1, seed)
	raw := Image{Volumes: len(poses)}
	for t, pose := range poses {
		signal := Tissues{Grey: 1000, White: 800, Lesion: 900, Scalp: 500}
		if t > 0 {
			at, label := a.Tau+a.Delays[(t-1)/2%len(a.Delays)], float64(t%2)
			signal = Tissues{Grey: 300 - label*a.Tissue(9, 1, at), White: 380 - label*a.Tissue(3, 1.4, at), Lesion: 300, Scalp: 200}
		}
		raw.Values = append(raw.Values, See(grid, pose).Image(signal, 2, seed+uint64(t))...)
	}
	for i, value := range raw.Values {
		raw.Values[i] = float32(math.Round(math.Abs(float64(value))))
	}
	return &Phantom{Grid: grid, Images: map[string]Image{"raw": raw}}
}
