package dataset

import (
	"context"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/table"
)

// Curves is a series in memory. Nothing in it is changed.
type Curves struct {
	Volumes [][]float32 // for each measurement, the value of every curve
	// Shape makes the curves the voxels of an image, with the first axis fastest. Without one they are unrelated.
	Shape   [3]int
	Spacing [3]float64 // the size of a voxel in millimetres, or zero for 1
	// Arrays stand in for files, under the names that options give as paths.
	Arrays map[string]Array
}

// Array is columns of numbers. In place of an image, each column is a volume, with a value for every curve.
// In place of a curve, such as an input function, it has the values, or else times in seconds and values.
type Array [][]float64

// FromCurves is Open for a series in memory. It has no sidecars, and no position in the scanner.
func FromCurves(ctx context.Context, log *journal.Journal, name string, c Curves) (*Scan, error) {
	if len(c.Volumes) == 0 || len(c.Volumes[0]) == 0 {
		return nil, fault.New("%s is empty", name).Hint("give at least one curve")
	}
	count := len(c.Volumes[0])
	if slices.ContainsFunc(c.Volumes, func(volume []float32) bool { return len(volume) != count }) {
		return nil, fault.New("the curves of %s differ in length", name).Hint("give each a value for every measurement")
	}
	grid, unrelated := nifti.Grid{Shape: c.Shape, Spacing: c.Spacing, Unit: nifti.Millimetre}, c.Shape == [3]int{}
	if unrelated {
		grid.Shape = [3]int{count, 1, 1}
	}
	if c.Spacing == [3]float64{} {
		grid.Spacing = [3]float64{1, 1, 1}
	}
	if slices.Min(grid.Shape[:]) < 1 || slices.Max(grid.Shape[:]) > count || grid.Voxels() != count {
		return nil, fault.New("%s has %d curves, which do not fill the shape %v", name, count, grid).Hint("give a curve for each voxel")
	}
	if !(slices.Min(grid.Spacing[:]) > 0 && slices.Max(grid.Spacing[:]) <= math.MaxFloat32) {
		return nil, fault.New("%v is not the size of a voxel", c.Spacing).Hint("give three lengths in millimetres")
	}
	log.OfCurves = unrelated
	s := Blank(ctx, log, grid, len(c.Volumes))
	s.Path, s.Unrelated, s.Simulated = name, unrelated, false
	s.flag, s.curves, s.arrays = dataFlag, c.Volumes, c.Arrays
	return s, nil
}

// InMemory reports whether a path is the name of an array.
func (r Reader) InMemory(path string) bool {
	_, ok := r.arrays[path]
	return ok
}

func (a Array) matrix(flag string) (m table.Matrix, err error) {
	if len(a) == 0 || len(a[0]) == 0 || slices.ContainsFunc(a, func(column []float64) bool { return len(column) != len(a[0]) }) {
		return m, fault.New("--%s: the array is empty, or its columns differ in length", flag).Hint("give columns of one length")
	}
	m.Rows, m.Cols = len(a[0]), len(a)
	for i := range m.Rows {
		for _, column := range a {
			if m.Values = append(m.Values, column[i]); column[i]-column[i] != 0 {
				return m, fault.New("--%s: row %d of the array holds %g", flag, i+1, column[i]).Hint("give finite numbers")
			}
		}
	}
	return m, nil
}

func (a Array) curve(flag string) (c table.Curve, err error) {
	m, err := a.matrix(flag)
	if err != nil {
		return c, err
	}
	if c.Values = m.Column(m.Cols - 1); m.Cols == 1 {
		return c, nil
	}
	c.Times, c.TimeUnit = m.Column(0), table.Seconds
	if m.Cols > 2 || !slices.IsSorted(c.Times) || len(slices.Compact(m.Column(0))) < m.Rows {
		err = fault.New("--%s: the array is not one curve", flag).Hint("give a column of values, or one of rising times and one of values")
	}
	return c, err
}

func (a Array) image(path string, grid nifti.Grid, check func(nifti.Header) error) (Image, error) {
	if len(a) == 0 || slices.ContainsFunc(a, func(column []float64) bool { return len(column) != grid.Voxels() }) {
		return Image{}, fault.New("%s does not have a value for each of the %d curves", path, grid.Voxels()).Hint("give them in the order of the data")
	}
	return Image{path, len(a), func(last int, visit func(int, []float32)) error {
		volume := make([]float32, grid.Voxels())
		for t, column := range a[:last+1] {
			for at, x := range column {
				volume[at] = float32(x)
			}
			visit(t, volume)
		}
		return nil
	}}, check(nifti.Header{Grid: grid, Volumes: len(a)})
}
