package phantom

import "math"

// HeadShape is the grid of a typical multi-slice ASL scan.
func HeadShape() [3]int { return [3]int{64, 64, 24} }

// HeadProtocol is the acquisition that Head imitates.
func HeadProtocol() ASL {
	a := PCASL()
	a.Tau, a.SliceDT = 1.4, 0.0452
	return a
}

// Head returns the images "diff" and "mask", which cost about as much to read and to fit as an
// in vivo scan: whole numbers with a low signal in an ellipsoid that fills a third of the grid,
// and weaker noise around it. The truth is 0 outside the mask.
func Head(shape [3]int, seed uint64) *Phantom {
	const brainNoise, airNoise = 2.8, 0.85
	spec := Spec{Shape: shape, Seed: seed}
	a, random, grid := HeadProtocol(), newSource(spec), spec.grid()
	ftiss, delttiss := random.uniform(1, 12), random.uniform(0.5, 2)
	diff, mask := newImage(grid, len(a.Delays)*a.Repeats), newImage(grid, 0)
	for v := range ftiss {
		noise := brainNoise
		if inEllipsoid(shape, v) {
			mask.Values[v] = 1
		} else {
			ftiss[v], delttiss[v], noise = 0, 0, airNoise
		}
		diff.setCurve(v, a.Curve(float64(ftiss[v]), float64(delttiss[v]), slice(shape, v)), noise, random)
	}
	for i, value := range diff.Values {
		// Through an integer, because a scanner has no negative zero.
		diff.Values[i] = float32(int(math.Round(float64(value))))
	}
	return &Phantom{
		Grid:   grid,
		Images: map[string]Image{"diff": diff, "mask": mask},
		Truth:  map[string][]float32{"ftiss": ftiss, "delttiss": delttiss},
	}
}

func inEllipsoid(shape [3]int, voxel int) bool {
	radii := [3]float64{0.74, 0.87, 1} // as fractions of half the grid
	var squared float64
	for axis, length := range shape {
		x := (float64(2*(voxel%length)+1)/float64(length) - 1) / radii[axis]
		squared += x * x
		voxel /= length
	}
	return squared <= 1
}
