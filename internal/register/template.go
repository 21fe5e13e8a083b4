package register

import (
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/image"
)

const (
	// A patch is large enough to tell a gain, an offset and a shift apart, and small enough to hold few tissues.
	patchWidth, patchSlices = 4, 3
	// With so many patches, the error is a few hundredths of a voxel. Coarse levels need only come near.
	finePatches, coarsePatches = 300, 80
	// faint is the share of the strong patches' variance below which a patch is air or even tissue.
	faint = 0.02
)

// Template is an image that others are aligned with.
//
// It is cut into small patches. Within one, another image is taken to be a linear function of the
// template, whatever their contrasts and the coil's profile. A patch counts for as much as that holds, so
// an enhancing lesion, a spoilt slice or a moving eye counts for little.
type Template struct {
	stages []stage // from coarse to fine
}

// stage is the template at one level.
type stage struct {
	size    [3]int // of a patch
	patches []patch
}

// patch is a block of the template. Its rows have a value for each voxel, and a mean of 0.
type patch struct {
	corner  [3]int
	shape   []float64    // the template, with a norm of 1
	slopes  [6][]float64 // how the template changes with each number of a pose, less what its shape explains
	product [6][6]float64
}

// NewTemplate prepares an image.
func NewTemplate(g image.Grid, volume []float32) *Template {
	t, factors := &Template{}, pyramid(g)
	for i, factor := range factors {
		l, most := newLevel(g, factor), coarsePatches
		if i == len(factors)-1 {
			most = finePatches
		}
		l.fill(g.Shape, volume)
		s := stage{size: [3]int{patchWidth, patchWidth, patchSlices}}
		for axis, n := range l.Shape {
			s.size[axis] = min(s.size[axis], n)
		}
		for _, corner := range s.choose(l, most) {
			s.patches = append(s.patches, s.newPatch(l, corner, g.Centre()))
		}
		t.stages = append(t.stages, s)
	}
	return t
}

// choose spreads patches evenly over the parts of a level that have contrast.
func (s stage) choose(l *level, most int) [][3]int {
	var rim [3]int
	for axis, n := range l.Shape {
		if n >= 3*s.size[axis] && n > 4 {
			rim[axis] = 1
		}
	}
	corners := tile(l.Shape, s.size, s.size, rim)
	var contrasts []float64
	for _, corner := range corners {
		var n, sum, squares float64
		for at := range voxelsOf(corner, s.size, adjacent) {
			value := float64(l.values[l.at(at[0], at[1], at[2])])
			n, sum, squares = n+1, sum+value, squares+value*value
		}
		contrasts = append(contrasts, squares-sum*sum/n)
	}
	bar := faint * slices.Sorted(slices.Values(contrasts))[len(contrasts)*19/20]
	var sharp [][3]int
	for i, corner := range corners {
		if contrasts[i] > max(bar, 0) {
			sharp = append(sharp, corner)
		}
	}
	return evenly(sharp, most)
}

func (s stage) newPatch(l *level, corner [3]int, centre [3]float64) patch {
	const h = 0.25 // of a voxel, to each side of a difference
	p, toIndex := patch{corner: corner}, l.World.Inverse()
	for at := range voxelsOf(corner, s.size, adjacent) {
		i, j, k := at[0], at[1], at[2]
		x, y, z := float32(i), float32(j), float32(k)
		along := [3]float32{l.smooth(x+h, y, z) - l.smooth(x-h, y, z), l.smooth(x, y+h, z) - l.smooth(x, y-h, z), l.smooth(x, y, z+h) - l.smooth(x, y, z-h)}
		var gradient [3]float64
		arm := l.World.Apply([3]float64{float64(i), float64(j), float64(k)})
		for a := range 3 {
			arm[a] -= centre[a]
			for b, rise := range along {
				gradient[a] += float64(rise) / (2 * h) * toIndex[b][a]
			}
		}
		p.shape = append(p.shape, float64(l.smooth(x, y, z)))
		for a := range 3 {
			b, c := (a+1)%3, (a+2)%3
			p.slopes[a], p.slopes[3+a] = append(p.slopes[a], gradient[a]), append(p.slopes[3+a], arm[b]*gradient[c]-arm[c]*gradient[b])
		}
	}
	removeMean(p.shape)
	size := floats.Norm(p.shape, 2)
	floats.Scale(1/size, p.shape)
	for a, row := range p.slopes {
		p.explain(row)
		floats.Scale(1/size, row)
		for b, other := range p.slopes[:a+1] {
			p.product[a][b] = floats.Dot(row, other)
		}
	}
	return p
}

// explain takes the mean and the patch's shape out of a row. It returns how much of the shape there was.
func (p *patch) explain(row []float64) (gain float64) {
	removeMean(row)
	gain = floats.Dot(p.shape, row)
	floats.AddScaled(row, -gain, p.shape)
	return gain
}

func removeMean(row []float64) { floats.AddConst(-floats.Sum(row)/float64(len(row)), row) }
