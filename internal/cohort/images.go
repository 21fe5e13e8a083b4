package cohort

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/table"
)

// ImageColumns lists the columns in which every value has the extension of an image.
func ImageColumns(frame *table.Frame) (names []string) {
	for _, name := range frame.Names {
		column, _ := frame.Find(name) // one that cannot be named has no cells
		images, others := 0, 0
		for i, cell := range column.Cells {
			if nifti.Stem(cell) != cell {
				images++
			} else if !column.Missing(i) {
				others++
			}
		}
		if images > 0 && others == 0 {
			names = append(names, name)
		}
	}
	return names
}

func (c *Cohort) findImages(column table.Column) (err error) {
	c.Images, err = c.pathsIn(column)
	return err
}

// pathsIn takes relative paths from the table's folder, or from the working one if the first
// image is found only there. One choice holds for all, so that two studies cannot be mixed.
func (c *Cohort) pathsIn(column table.Column) (paths []string, err error) {
	dir := filepath.Dir(c.all.Path)
	if i := slices.IndexFunc(column.Typed, func(path string) bool { return !filepath.IsAbs(path) }); i >= 0 {
		if first := column.Typed[i]; !opens(filepath.Join(dir, first)) && opens(first) {
			dir = ""
		}
	}
	listed := map[string]bool{}
	for i, path := range column.Typed {
		if !filepath.IsAbs(path) {
			path = filepath.Join(dir, path)
		}
		if listed[path] {
			return nil, column.Fault(i, "%s is listed twice", path).Hint("give each row its own image")
		}
		paths, listed[path] = append(paths, path), true
	}
	return paths, nil
}

func opens(path string) bool {
	_, err := nifti.ReadHeader(path)
	return err == nil
}

// Variances is what the table says of each row's own variance: an image, or one number for all voxels.
type Variances struct {
	Images  []string
	Numbers []float64
}

func (c *Cohort) findVariances(column table.Column) (err error) {
	if !column.Numeric() {
		c.Variances.Images, err = c.pathsIn(column)
	} else {
		c.Variances.Numbers, err = column.Numbers()
	}
	if i := slices.IndexFunc(c.Variances.Numbers, func(x float64) bool { return x <= 0 }); i >= 0 && err == nil {
		err = column.Fault(i, "a variance must be above 0").Hint("give the square of each subject's standard error")
	}
	if err != nil {
		return fmt.Errorf("--data-var: %w", err)
	}
	return nil
}

// VarianceBeside gives the variance map that a fit wrote with a map of estimates, or "" if there is none.
// Both may have been renamed alike, as by a registration that adds a prefix or a suffix.
func VarianceBeside(path string) string {
	dir, name := filepath.Split(path)
	var other string
	if at := strings.LastIndex(name, "mean_"); at >= 0 {
		other = name[:at] + "var_" + name[at+len("mean_"):]
	} else if entities := strings.Split(name, "_"); strings.HasPrefix(name, "sub-") && len(entities) > 1 {
		if i := slices.IndexFunc(entities, func(e string) bool { return strings.HasPrefix(e, "desc-") }); i >= 0 {
			entities[i] += "var"
		} else {
			entities = slices.Insert(entities, len(entities)-1, "desc-var")
		}
		other = strings.Join(entities, "_")
	}
	if other == "" || !opens(dir+other) {
		return ""
	}
	return dir + other
}
