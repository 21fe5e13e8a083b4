package dataset

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/testing/expect"
)

// oblique is a grid whose axes follow none of the world's.
func oblique(shape [3]int) nifti.Grid {
	g := nifti.Grid{Shape: shape, Spacing: [3]float64{2, 2.5, 4}, Unit: nifti.Millimetre}
	g.QForm = nifti.QForm{Code: nifti.ScannerSpace, Quaternion: [3]float64{0.1, -0.2, 0.15}, Offset: [3]float64{90, -126, -72}, QFac: -1}
	return g
}

func ramp(g nifti.Grid) []float32 {
	values := make([]float32, g.Voxels())
	for at := range values {
		values[at] = float32(at + 1)
	}
	return values
}

// reoriented stores the ramp of g so that axis i is g's axis order[i], reversed if bit i of flips is set.
func reoriented(g nifti.Grid, order [3]int, flips int) (nifti.Grid, []float32) {
	from, other := g.Affine(), nifti.Grid{Unit: g.Unit}
	to := from
	for i, axis := range order {
		other.Shape[i], other.Spacing[i] = g.Shape[axis], g.Spacing[axis]
		for row := range to {
			to[row][i] = from[row][axis]
			if flips>>i&1 == 1 {
				to[row][i], to[row][3] = -to[row][i], to[row][3]+from[row][axis]*float64(g.Shape[axis]-1)
			}
		}
	}
	other.SForm = nifti.SForm{Code: nifti.ScannerSpace, Matrix: to}
	values := make([]float32, g.Voxels())
	for at := range values {
		var index [3]int
		for i, rest := 0, at; i < 3; i, rest = i+1, rest/other.Shape[i] {
			index[order[i]] = rest % other.Shape[i]
			if flips>>i&1 == 1 {
				index[order[i]] = other.Shape[i] - 1 - index[order[i]]
			}
		}
		values[at] = float32(1 + index[0] + g.Shape[0]*(index[1]+g.Shape[1]*index[2]))
	}
	return other, values
}

func TestAll48OrientationsGiveTheSameMap(t *testing.T) {
	// In a cube, the shape does not betray a swap.
	for _, shape := range [][3]int{{4, 3, 2}, {3, 3, 3}, {4, 3, 1}, {1, 5, 1}} {
		t.Run(fmt.Sprint(shape), func(t *testing.T) {
			grid := oblique(shape)
			for _, order := range [][3]int{{0, 1, 2}, {0, 2, 1}, {1, 0, 2}, {1, 2, 0}, {2, 0, 1}, {2, 1, 0}} {
				for flips := range 8 {
					scan := Blank(t.Context(), journal.New(t.Context()), grid, 0)
					other, values := reoriented(grid, order, flips)
					got, err := scan.Map("mask", writeImage(t, other, values))
					if err != nil || !slices.Equal(got, ramp(grid)) || scan.log.Warnings != nil {
						t.Errorf("axes %v, flips %03b: %v, %v, %q", order, flips, got, err, scan.log.Warnings)
					}
					settle(t, scan)
				}
			}
		})
	}
}

func TestMapOfTheSameShapeIsUsedAsItIs(t *testing.T) {
	grid := oblique([3]int{4, 3, 2})
	for name, tt := range map[string]struct {
		change func(*nifti.Grid)
		warns  bool
	}{
		"rounded":                  {func(g *nifti.Grid) { g.QForm.Offset[0] += 0.01 }, false},
		"shifted by half a voxel":  {func(g *nifti.Grid) { g.QForm.Offset[0]++ }, true},
		"shifted by a whole voxel": {func(g *nifti.Grid) { g.SForm = shifted(*g) }, true},
		"turned":                   {func(g *nifti.Grid) { g.QForm.Quaternion[2] += 0.05 }, true},
		"mirrored about its edge":  {func(g *nifti.Grid) { g.QForm.QFac = 1 }, true},
		"larger voxels":            {func(g *nifti.Grid) { g.Spacing[0] = 2.2 }, true},
		"no position":              {func(g *nifti.Grid) { g.QForm = nifti.QForm{} }, false},
		"no position, other size":  {func(g *nifti.Grid) { g.QForm, g.Spacing[1] = nifti.QForm{}, 1 }, true},
	} {
		t.Run(name, func(t *testing.T) {
			other, scan := grid, Blank(t.Context(), journal.New(t.Context()), grid, 0)
			defer settle(t, scan)
			tt.change(&other)
			path := writeImage(t, other, ramp(grid))
			if got, err := scan.Map("mask", path); err != nil || !slices.Equal(got, ramp(grid)) {
				t.Errorf("got %v, %v", got, err)
			}
			warning := strings.Join(scan.log.Warnings, "\n")
			if tt.warns != (warning != "") || tt.warns && (!strings.Contains(warning, path) || strings.Count(warning, "4×3×2") != 2) {
				t.Errorf("warning %q; want one with the file and both grids: %v", warning, tt.warns)
			}
		})
	}
}

func shifted(g nifti.Grid) nifti.SForm {
	m := g.Affine()
	for row := range m {
		m[row][3] += m[row][0]
	}
	return nifti.SForm{Code: nifti.ScannerSpace, Matrix: m}
}

func TestWarningShowsBothPositions(t *testing.T) {
	grid := oblique([3]int{4, 3, 2})
	other, scan := grid, Blank(t.Context(), journal.New(t.Context()), grid, 0)
	defer settle(t, scan)
	other.QForm.Offset[1] = -111
	_, err := scan.Map("mask", writeImage(t, other, ramp(grid)))
	expect.NoError(t, err)
	if w := scan.log.Warnings; len(w) != 1 || !strings.Contains(w[0], "-111") || !strings.Contains(w[0], "-126") {
		t.Errorf("got %q", w)
	}
}

func TestWrongMapIsRefused(t *testing.T) {
	grid := oblique([3]int{4, 3, 2})
	scan := Blank(t.Context(), journal.New(t.Context()), grid, 0)
	defer settle(t, scan)
	// The second has as many voxels as the data, but they lie elsewhere.
	for _, other := range []nifti.Grid{oblique([3]int{4, 3, 3}), oblique([3]int{3, 4, 2})} {
		_, err := scan.Map("t10", writeImage(t, other, ramp(other)))
		expect.Refusal(t, err, "--t10", other.String(), "4×3×2", "hint:")
	}
	_, err := scan.Map("t10", writeImage(t, grid, ramp(grid), ramp(grid)))
	expect.Refusal(t, err, "--t10", "2 volumes", "hint:")
	_, err = scan.Map("t10", "absent.nii")
	expect.Refusal(t, err, "--t10", "absent.nii")

	outside := make([]float32, grid.Voxels())
	outside[0], outside[1] = -1, float32(math.NaN())
	_, err = scan.Region("mask", writeImage(t, grid, outside))
	expect.Refusal(t, err, "--mask", "empty", "hint:")
}

func TestAFlippedMapIsNeverMirrored(t *testing.T) {
	grid := oblique([3]int{4, 3, 2})
	for unit, millimetres := range map[nifti.Unit]float64{nifti.Millimetre: 1, nifti.Metre: 1e3, nifti.Micrometre: 1e-3} {
		for _, shift := range []float64{0, 0.5} {
			other, values := reoriented(grid, [3]int{0, 1, 2}, 1)
			other.Unit = unit
			other.SForm.Matrix[0][3] += shift
			for i := range 12 {
				other.SForm.Matrix[i/4][i%4] /= millimetres
			}
			scan := Blank(t.Context(), journal.New(t.Context()), grid, 0)
			got, err := scan.Map("mask", writeImage(t, other, values))
			if settle(t, scan); err != nil || !slices.Equal(got, ramp(grid)) || (shift > 0) != (scan.log.Warnings != nil) {
				t.Errorf("in %v and %g mm off: %v, %v, %q", unit, shift, got, err, scan.log.Warnings)
			}
		}
	}
}

func FuzzList(f *testing.F) {
	f.Add("# frames\na10.nii\r\n\"a 2.nii\"\n", "a010b")
	f.Fuzz(func(t *testing.T, text, other string) {
		paths, err := parseList("list.txt", text)
		if (err == nil) == (paths == nil) || slices.Contains(paths, "") {
			t.Fatalf("got %q, %v", paths, err)
		}
		if natural(text, other)*natural(other, text) > 0 || (natural(text, other) == 0) != (text == other) {
			t.Fatalf("%q and %q have no order", text, other)
		}
	})
}
