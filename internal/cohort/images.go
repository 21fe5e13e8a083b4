package cohort

import (
	"path/filepath"
	"slices"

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

// findImages takes relative paths from the table's folder, or from the working one if the first
// image is found only there. One choice holds for all, so that two studies cannot be mixed.
func (c *Cohort) findImages(terms Terms) error {
	if terms.Images == "" {
		return nil
	}
	column, err := c.kept.Find(terms.Images)
	if err != nil {
		return err
	}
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
			return column.Fault(i, "%s is listed twice", path).Hint("give each row its own image")
		}
		c.Images, listed[path] = append(c.Images, path), true
	}
	return nil
}

func opens(path string) bool {
	reader, err := nifti.Open(path)
	return err == nil && reader.Close() == nil
}
