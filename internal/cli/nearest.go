package cli

import (
	"math"
	"slices"
	"strings"
	"unicode"

	"github.com/agnivade/levenshtein"
)

// nearest picks the first of the names that take the fewest edits to reach, and reports whether they
// are so few that it is probably what was meant.
func nearest(typed string, names []string) (best string, near bool) {
	typed, fewest := alphanumeric(typed), math.MaxInt
	for _, name := range names {
		if n := edits(typed, alphanumeric(name)); n < fewest {
			best, fewest = name, n
		}
	}
	return best, fewest <= min(2, (len(typed)+1)/3)
}

// edits counts an abbreviation or swapped letters as one edit, and a longer name as two.
func edits(typed, name string) int {
	n := levenshtein.ComputeDistance(typed, name)
	switch {
	case strings.HasPrefix(name, typed), slices.Equal(slices.Sorted(slices.Values([]rune(typed))), slices.Sorted(slices.Values([]rune(name)))):
		return min(n, 1)
	case len(name) > 2 && strings.HasPrefix(typed, name):
		return min(n, 2)
	}
	return n
}

func alphanumeric(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, text)
}
