// Package bids reads the metadata of BIDS data sets: file names, sidecars and ASL context files.
package bids

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/nifti"
)

// Name is a file name without its extension, such as sub-01_run-2_asl.
type Name struct {
	Entities []string // sub-01, run-2
	Suffix   string   // asl
}

// ParseName splits the name of a file that has no extension, or that of an image.
func ParseName(path string) Name {
	parts := strings.Split(filepath.Base(nifti.Stem(path)), "_")
	return Name{Entities: parts[:len(parts)-1], Suffix: parts[len(parts)-1]}
}

// Entity gives the value of an entity, such as 2 for echo, or else "".
func (n Name) Entity(key string) string {
	for _, e := range n.Entities {
		if value, ok := strings.CutPrefix(e, key+"-"); ok {
			return value
		}
	}
	return ""
}

// IsMagnitude is false for the phase, or the real or imaginary part, of a complex image.
func (n Name) IsMagnitude() bool {
	return !slices.Contains([]string{"phase", "real", "imag"}, n.Entity("part"))
}

// Covers reports whether every entity of n is also one of other.
func (n Name) Covers(other Name) bool {
	return !slices.ContainsFunc(n.Entities, func(e string) bool { return !slices.Contains(other.Entities, e) })
}

// levels lists the folders whose metadata an image inherits, from the data set's root down. Outside
// a data set that is the image's folder alone.
func levels(image string) []string {
	dir, err := filepath.Abs(filepath.Dir(image))
	if err != nil {
		return []string{filepath.Dir(image)}
	}
	chain := []string{dir}
	// An image lies at most in sub-*/ses-*/perf.
	for len(chain) <= 3 {
		if _, err := os.Stat(filepath.Join(chain[0], "dataset_description.json")); err == nil {
			return chain
		}
		subject := strings.HasPrefix(filepath.Base(chain[0]), "sub-")
		chain = slices.Insert(chain, 0, filepath.Dir(chain[0]))
		if subject {
			return chain
		}
	}
	return []string{dir}
}

// inherited lists the metadata files that apply to an image, the most specific last.
func inherited(image, suffix, extension string) ([]string, error) {
	name := ParseName(image)
	var files []string
	for _, dir := range levels(image) {
		var found []string
		size := func(file string) int { return strings.Count(filepath.Base(file), "_") }
		for _, file := range filesIn(dir) {
			if stem, ok := strings.CutSuffix(file, extension); ok {
				if other := ParseName(stem); other.Suffix == suffix && other.Covers(name) {
					found = append(found, filepath.Join(dir, file))
				}
			}
		}
		slices.SortStableFunc(found, func(a, b string) int { return size(a) - size(b) })
		for i := 1; i < len(found); i++ {
			if size(found[i]) == size(found[i-1]) {
				return nil, fault.New("%s and %s both apply to %s", found[i-1], found[i], image).
					Hint("BIDS allows one in each folder; merge them")
			}
		}
		files = append(files, found...)
	}
	return files, nil
}
