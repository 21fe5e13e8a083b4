package cli

import (
	"math"
	"strings"

	"github.com/agnivade/levenshtein"
)

// nearest picks the name that takes the fewest edits to reach. An abbreviation counts as one edit.
func nearest(typed string, names []string) (best string, distance int) {
	typed, distance = strings.ToLower(typed), math.MaxInt
	for _, name := range names {
		d := levenshtein.ComputeDistance(typed, name)
		if len(typed) > 2 && strings.HasPrefix(name, typed) {
			d = min(d, 1)
		}
		if d < distance {
			best, distance = name, d
		}
	}
	return best, distance
}
