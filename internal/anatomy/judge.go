package anatomy

import (
	"fmt"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/register/warp"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Figures are those by which a result is judged. The last three are 0 without a template.
type Figures struct {
	Brain, Grey, White, CSF float64 // millilitres
	// Match is the correlation of the head with the warped template, within the brain.
	Match float64
	// The least and the greatest factor by which the warp changes a volume, without the affine part. It folds at 0.
	LeastJacobian, GreatestJacobian float64
}

// Doubt is a reason to look at a result: what was measured, and what it may mean. Like the errors, it calls the image "it".
type Doubt string

func (r *Result) doubt(format string, args ...any) {
	r.Doubts = append(r.Doubts, Doubt(fmt.Sprintf(format, args...)))
}

const wholeHead = "give a T1-weighted image of a whole human head, with the right voxel size and orientation"

var errNoBrain = fault.New("no brain was found in it: it may not be T1-weighted, or its header may have the wrong orientation").Hint(wholeHead)

// checkZero refuses an image that has been shifted, since the tissues are told by the ratios of their intensities.
// Interpolation and noise leave a few values a little below 0.
func checkZero(v image.Volume) error {
	const sampled, shifted = 100_000, 0.02 // of the brightest tissue
	var values []float32
	for at := 0; at < len(v.Values); at += len(v.Values)/sampled | 1 {
		if x := v.Values[at]; x-x == 0 {
			values = append(values, x)
		}
	}
	if dark, bright := voxel.Quantile(values, 0.2), voxel.Quantile(values, 0.98); dark < -shifted*bright {
		return fault.New("its background is %.3g and not 0, as after its intensities have been standardised", dark).Hint("give the image as it came from the scanner")
	}
	return nil
}

// checkImage refuses what cannot hold a whole brain against a dark background.
func checkImage(v image.Volume) error {
	const (
		narrowest = 100 // millimetres; a child's brain is wider and taller
		brightAir = 0.2 // of the brightest tissue
	)
	for axis, n := range v.Shape {
		if extent := float64(n) * v.World.Step(axis); !(extent >= narrowest) {
			return fault.New("it covers only %.3g mm along its axis %d, so it is a slab or not of a human head", extent, axis+1).Hint(wholeHead)
		}
	}
	var outer []float32
	eachOnFaces(v.Grid, func(at, _ int) { outer = append(outer, v.Values[at]) })
	if air, tissue := voxel.Quantile(outer, 0.3), voxel.Quantile(v.Values, 0.98); air > brightAir*tissue {
		return fault.New("its background is %.0f%% as bright as its brightest tissue, as in the UNI image of MP2RAGE", 100*air/tissue).
			Hint("give the scanner's denoised UNI image, or multiply it by the image of the second inversion")
	}
	return nil
}

// eachOnFaces shows the voxels of the six faces of a grid, each with the axis across its face.
func eachOnFaces(g image.Grid, visit func(at, axis int)) {
	for axis, n := range g.Shape {
		stride := g.Stride(axis)
		for block := 0; block < g.Voxels(); block += stride * n {
			for at := block; at < block+stride; at++ {
				visit(at, axis)
				visit(at+stride*(n-1), axis)
			}
		}
	}
}

// checkBrain refuses what is too small for a brain, or has not the contrast of a T1-weighted one. There the deep part is
// mostly the brightest tissue, with a tail of dark CSF, and the cortex is darker.
func checkBrain(c corrected, brain image.Mask) error {
	const (
		smallest = 300 // millilitres
		cortex   = 8   // millimetres
		// The bright tail over the dark one was at most 0.8 in T1-weighted heads, and over 3 in T2-weighted ones.
		brightTail = 1.6
		// The cortex over the deep part was at most 0.81, and 0.97 with the contrast of FLAIR.
		brightCortex = 0.9
	)
	if c.Millilitres(float64(brain.Count())) < smallest {
		return errNoBrain
	}
	var inner, outer []float32
	for at, deep := range c.Erode(brain, cortex) {
		if deep {
			inner = append(inner, c.Values[at])
		} else if brain[at] {
			outer = append(outer, c.Values[at])
		}
	}
	q := func(fraction float64) float32 { return voxel.Quantile(inner, fraction) }
	switch {
	case q(0.99)-q(0.5) > brightTail*(q(0.5)-q(0.01)):
		return fault.New("it is not T1-weighted: its fluid is brighter than its tissue, as in a T2-weighted image").Hint(wholeHead)
	case voxel.Quantile(outer, 0.5) > brightCortex*q(0.75):
		return fault.New("it is not T1-weighted: its cortex is as bright as its white matter, as in a FLAIR or T2-weighted image").Hint(wholeHead)
	}
	return nil
}

// judgeMapping compares the contrasts of the head and of the warped template.
func (r *Result) judgeMapping(m *warp.Registration, head, template image.Volume, brain image.Mask) {
	const (
		poorMatch = 0.62 // five real heads had 0.73 to 0.85, and one that was back to front 0.58
		// A lesion is darker than the template by so much, thicker than a fold of so many millimetres' radius, and of so many millilitres.
		darker, fold, large = 0.3, 4, 10
	)
	var x, y []float64
	for at, in := range brain {
		if in {
			x, y = append(x, float64(head.Values[at])), append(y, float64(template.Values[at]))
		}
	}
	f := &r.Figures
	if f.Match, f.LeastJacobian, f.GreatestJacobian = stat.Correlation(x, y, nil), m.LeastJacobian, m.GreatestJacobian; !(f.Match > 0) {
		f.Match = 0
	}
	dark := head.Where(func(at int) bool { return template.Values[at]-head.Values[at] > darker })
	dark = head.Dilate(head.LargestComponent(head.Erode(dark, fold)), fold)
	switch size := head.Millilitres(float64(dark.Count())); {
	case f.Match < poorMatch:
		r.doubt("it correlates with the warped template by only %.2f, where over 0.7 is usual; check its orientation, and that the template is T1-weighted and suits the subject", f.Match)
	case size > large:
		r.doubt("%.0f ml around %s are much darker than the template, as a lesion or a very large ventricle is, so the tissues and the warp are unreliable there", size, place(head.Grid, dark))
	case f.LeastJacobian <= 0:
		r.doubt("its warp folds, with a Jacobian of %.2g, so the two directions do not undo each other there", f.LeastJacobian)
	}
}

// centre is that of a mask, in millimetres.
func centre(g image.Grid, mask image.Mask) [3]float64 {
	var sum [3]float64
	count := float64(mask.Count())
	for at, in := range mask {
		if in {
			p := g.Point(at)
			sum = [3]float64{sum[0] + p[0]/count, sum[1] + p[1]/count, sum[2] + p[2]/count}
		}
	}
	return g.World.Apply(sum)
}

func place(g image.Grid, mask image.Mask) string {
	p := centre(g, mask)
	return fmt.Sprintf("(%.0f, %.0f, %.0f) mm", p[0], p[1], p[2])
}

// judgeTissues holds the result against what is true of any brain.
func (r *Result) judgeTissues(g image.Grid, c corrected, brain image.Mask) {
	const (
		smallest, largest = 750, 2300 // millilitres, from a one-year-old's brain to a template's
		widestCut         = 25        // square centimetres; the brain stem has 2
		coarsest          = 3.5       // millimetres, about the thickness of the cortex
		// No grey matter above the cerebellum holds a ball of this radius in millimetres, with so many millilitres to spare.
		thickest, spare = 10, 0.15
	)
	volume := func(fractions []float32) float64 {
		sum := 0.0
		for _, f := range fractions {
			sum += float64(f)
		}
		return g.Millilitres(sum)
	}
	f := &r.Figures
	f.Brain, f.Grey, f.White, f.CSF = g.Millilitres(float64(len(r.Brain))), volume(r.Grey), volume(r.White), volume(r.CSF)
	cut := 0.0
	eachOnFaces(c.Grid, func(at, axis int) {
		if brain[at] {
			cut += 10 * c.Millilitres(1) / c.World.Step(axis)
		}
	})
	middle, lo, hi := centre(c.Grid, brain)[2], c.between(csf, 0.5), c.between(grey, 0.5)
	thick := c.Erode(c.Where(func(at int) bool { return brain[at] && c.Values[at] > lo && c.Values[at] < hi }), thickest)
	thick = c.Where(func(at int) bool { return thick[at] && c.World.Apply(c.Point(at))[2] > middle })
	switch size := slices.Max(g.Spacing[:]); {
	case size > coarsest:
		r.doubt("its voxels are %.2g mm long, which is more than the cortex is thick, so the fractions of the tissues are rough", size)
	case cut > widestCut:
		r.doubt("its edge cuts through %.0f cm² of the brain, as that of a slab does, so the volumes are too small and a warp is unreliable near the cut", cut)
	case f.Brain < smallest || f.Brain > largest:
		r.doubt("its brain has %.0f ml, where a human's has %d to %d; check the mask and the size of the voxels", f.Brain, smallest, largest)
	case r.Doubts == nil && c.Millilitres(float64(thick.Count())) > spare:
		r.doubt("what was taken for grey matter is over %d mm thick around %s, as a lesion is, so the tissues are unreliable there", 2*thickest, place(c.Grid, thick))
	}
}
