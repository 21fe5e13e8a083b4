package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/voxel"
)

// view lays the grid out as pictures: the image's own slices, cropped to the mask, and turned as
// radiologists see them. Nothing is resampled, so every pixel is one voxel.
type view struct {
	Across direction `json:"across"`
	Down   direction `json:"down"`
	Axis   int       `json:"axis"`   // of the slices
	Slices []int     `json:"slices"` // those that are shown
	Start  int       `json:"start"`  // the one of Slices that is shown first

	grid   nifti.Grid
	voxels []int // how many have an estimate, in each slice of the grid
}

// direction is a voxel axis as it runs over the screen.
type direction struct {
	Axis   int     `json:"axis"`
	First  int     `json:"first"`
	Step   int     `json:"step"` // 1 or -1
	Pixels int     `json:"pixels"`
	Size   float64 `json:"size"`
	Ends   string  `json:"ends"` // such as RL, from the left or the top; empty if it is not known
}

func newView(grid nifti.Grid, mask, estimated voxel.Index) *view {
	v := &view{Axis: 2, grid: grid}
	if thin := slices.Index(grid.Shape[:], 1); thin >= 0 && grid.Shape[2] > 1 {
		v.Axis = thin
	}
	lo, hi := grid.Shape, [3]int{}
	v.voxels = make([]int, grid.Shape[v.Axis])
	for _, at := range estimated {
		v.voxels[v.coordinates(at)[v.Axis]]++
	}
	masked := make([]bool, len(v.voxels))
	for _, at := range mask {
		ijk := v.coordinates(at)
		masked[ijk[v.Axis]] = true
		for axis, i := range ijk {
			lo[axis], hi[axis] = min(lo[axis], i), max(hi[axis], i)
		}
	}
	for s, used := range masked {
		if used {
			v.Slices = append(v.Slices, s)
		}
	}
	v.centre()

	inPlane := slices.Delete([]int{0, 1, 2}, v.Axis, v.Axis+1)
	v.Across, v.Down = direction{Axis: inPlane[0], Step: 1}, direction{Axis: inPlane[1], Step: -1}
	if oriented(grid) {
		v.turn()
	}
	for _, d := range []*direction{&v.Across, &v.Down} {
		// A small region keeps enough around it to tell where it is.
		n := grid.Shape[d.Axis]
		margin := max(2, (n/2-hi[d.Axis]+lo[d.Axis])/2)
		from, to := max(lo[d.Axis]-margin, 0), min(hi[d.Axis]+margin, n-1)
		d.First, d.Pixels, d.Size = from, to-from+1, grid.Spacing[d.Axis]
		if d.Step < 0 {
			d.First = to
		}
	}
	return v
}

// oriented is false also for a bare identity matrix, which is what programs write for an array
// whose geometry they do not know. A label from that could put a lesion on the wrong side.
func oriented(grid nifti.Grid) bool {
	placeholder := grid.QForm.Code == nifti.NoSpace && grid.Affine() == [3][4]float64{{1}, {0, 1}, {0, 0, 1}}
	return grid.Oriented() && !placeholder
}

// turn puts the patient's right or front on the left, and the head or front at the top.
func (v *view) turn() {
	affine := v.grid.Affine()
	cosine := func(world, axis int) float64 {
		return affine[world][axis] / math.Hypot(math.Hypot(affine[0][axis], affine[1][axis]), affine[2][axis])
	}
	var first, second int // the nearest world axes
	best := -1.0
	for _, pair := range [][2]int{{0, 1}, {1, 0}, {0, 2}, {2, 0}, {1, 2}, {2, 1}} {
		if fit := math.Abs(cosine(pair[0], v.Across.Axis)) + math.Abs(cosine(pair[1], v.Down.Axis)); fit > best {
			best, first, second = fit, pair[0], pair[1]
		}
	}
	if first > second {
		v.Across, v.Down, first, second = v.Down, v.Across, second, first
	}
	for world, d := range map[int]*direction{first: &v.Across, second: &v.Down} {
		d.Ends, d.Step = []string{"RL", "AP", "SI"}[world], 1
		if cosine(world, d.Axis) > 0 {
			d.Step = -1
		}
	}
}

// centre starts on the slice that halves the estimates.
func (v *view) centre() {
	total, before := 0, 0
	for _, s := range v.Slices {
		total += v.voxels[s]
	}
	for i, s := range v.Slices {
		v.Start, before = i, before+v.voxels[s]
		if 2*before > total {
			return
		}
	}
}

func describe(grid nifti.Grid) string {
	size := grid.Spacing
	unit := map[nifti.Unit]string{nifti.Millimetre: " mm", nifti.Metre: " m", nifti.Micrometre: " µm"}[grid.Unit]
	return fmt.Sprintf("%v voxels of %.3g × %.3g × %.3g%s", grid, size[0], size[1], size[2], unit)
}

func (v *view) coordinates(at int32) [3]int {
	shape, i := v.grid.Shape, int(at)
	return [3]int{i % shape[0], i / shape[0] % shape[1], i / (shape[0] * shape[1])}
}

func (v *view) pixels() int { return v.Across.Pixels * v.Down.Pixels }

// positions gives the place in the grid of each pixel of a slice, row by row from the top left.
func (v *view) positions(slice int) []int32 {
	stride := [3]int{1, v.grid.Shape[0], v.grid.Shape[0] * v.grid.Shape[1]}
	positions := make([]int32, 0, v.pixels())
	for row := range v.Down.Pixels {
		start := slice*stride[v.Axis] + (v.Down.First+row*v.Down.Step)*stride[v.Down.Axis]
		for column := range v.Across.Pixels {
			positions = append(positions, int32(start+(v.Across.First+column*v.Across.Step)*stride[v.Across.Axis]))
		}
	}
	return positions
}

// raster gives a value for each pixel of the slices that are shown.
func raster[T any](v *view, value func(at int32) T) []T {
	pixels := make([]T, 0, v.pixels()*len(v.Slices))
	for _, s := range v.Slices {
		for _, at := range v.positions(s) {
			pixels = append(pixels, value(at))
		}
	}
	return pixels
}

// spread lists the places in Slices so that the first few, however many, cover the image evenly.
// Multiples of the golden ratio do that.
func (v *view) spread() []int {
	order := make([]int, len(v.Slices))
	for i := range order {
		order[i] = i
	}
	turn := func(i int) float64 { return math.Mod(math.Phi*float64(i-v.Start)+float64(2*len(order)), 1) }
	slices.SortFunc(order, func(a, b int) int { return cmp.Compare(turn(a), turn(b)) })
	return order
}

// limit drops slices until the pictures of the maps fit in about so many bytes, and reports
// whether it had to.
func (v *view) limit(room int, m *maps, memory int64) bool {
	const mostSlices = 256
	var kept []int
	pictures, bytes := m.cost()
	pixels := int(min(memory/64, 4<<20))
	for _, i := range v.spread() {
		room -= v.pixels() + pictures*v.pixels()/16 + bytes*v.voxels[v.Slices[i]]
		pixels -= v.pixels()
		if len(kept) > 0 && (room < 0 || pixels < 0 || len(kept) == mostSlices) {
			slices.Sort(kept)
			v.Slices = kept
			v.centre()
			return true
		}
		kept = append(kept, v.Slices[i])
	}
	return false
}

// grey packs an image as 255 levels from 0 to its bright end.
func (v *view) grey(image []float32) []byte {
	values := raster(v, func(at int32) float32 { return image[at] })
	bright := voxel.PositiveQuantile(values, 0.995)
	levels := make([]byte, len(values))
	for i, x := range values {
		if x > 0 {
			levels[i] = byte(255 * min(x/bright, 1))
		}
	}
	return deflate(levels)
}

// flags packs a mask over the grid, which may be nil.
func (v *view) flags(set []bool) []byte {
	if set == nil {
		return nil
	}
	return deflate(raster(v, func(at int32) byte {
		if set[at] {
			return 1
		}
		return 0
	}))
}
