package register

import (
	"slices"

	"github.com/vbimage/vbimage/internal/image"
)

// Central picks the volume that the others match best, so that a spoilt one does not become the template.
func Central(g image.Grid, volumes [][]float32) *Template {
	aligner, best, most := NewAligner(g), (*Template)(nil), -1.0
	for i, volume := range volumes {
		t, score := NewTemplate(g, volume), 0.0
		for _, other := range slices.Delete(slices.Clone(volumes), i, i+1) {
			score += aligner.Align(t, other).Score
		}
		if best == nil || score > most {
			best, most = t, score
		}
	}
	return best
}

// FillGaps gives each volume that was not found the motion of the nearest one that was. There must be one.
func FillGaps(matches []Match) []image.Affine {
	motions := make([]image.Affine, len(matches))
	for t := range matches {
		for away, done := 0, false; !done; away++ {
			for _, near := range []int{t + away, t - away} {
				if 0 <= near && near < len(matches) && matches[near].Found {
					motions[t], done = matches[near].Motion, true
				}
			}
		}
	}
	return motions
}
