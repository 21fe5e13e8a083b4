package dataset

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/journal"
)

// oneComponent keeps the magnitudes among the images that a pattern matches, or else the real parts. A
// converter writes the other components of each beside it, under nearly the same name.
func oneComponent(log *journal.Journal, pattern string, paths []string) []string {
	components := bids.Components(paths)
	for _, wanted := range [][]bids.Component{{bids.Magnitude, ""}, {bids.Real}} {
		var kept []string
		other := -1
		for i, c := range components {
			if slices.Contains(wanted, c) {
				kept = append(kept, paths[i])
			} else if other < 0 {
				other = i
			}
		}
		if kept != nil && other >= 0 {
			log.Note("%s also matches %d images that are not the %s part of the signal, and are left out, such as %s (%s)", pattern, len(paths)-len(kept), wanted[0], paths[other], components[other])
		}
		if kept != nil {
			return kept
		}
	}
	return paths
}

// PhilipsScales gives the factors that put the images of a series on the scale of the first, or nil if they are on one
// scale already. If the scales differ, and not every sidecar says how, it gives one of the slopes instead.
func (s *Scan) PhilipsScales() (factors []float64, unused bids.Value) {
	const rounded = 1e-4 // the slopes have six digits
	var gains []float64
	slopes := map[string]bool{}
	for _, part := range s.Parts {
		sidecar, _ := bids.ReadSidecar(part.Path) // a model that reads them reports what is wrong with one
		gain, slope := sidecar.PhilipsGain(), sidecar.Get("PhilipsScaleSlope")
		if gains, slopes[slope.Text()] = append(gains, gain), true; slope.Exists() && gain != 1 {
			unused = slope
		}
		factors = append(factors, gains[0]/gain)
	}
	switch unknown := slices.ContainsFunc(gains, math.IsNaN); {
	case unknown && len(slopes) > 1:
		return nil, unused
	case unknown || !slices.ContainsFunc(factors, func(x float64) bool { return math.Abs(x-1) > rounded }):
		return nil, bids.Value{}
	}
	return factors, bids.Value{}
}

// ScaleFlag is the option that holds the factors of Scale.
const ScaleFlag = "data-scale"

// Scale has each image of a joined series multiplied by its factor as it is read.
func (s *Scan) Scale(factors []float64) {
	for _, l := range s.layers {
		l.scale = float32(factors[l.part])
	}
}
