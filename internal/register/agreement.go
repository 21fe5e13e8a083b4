package register

import (
	"math"

	"gonum.org/v1/gonum/stat"

	"github.com/vbimage/vbimage/internal/image"
)

// FewestSlices is the least number of voxels along each axis with which images can be compared.
const FewestSlices = 5

// Agreement is the share of an image's variance within patches that the other image explains, from 0 to 1.
func (p Placement) Agreement() float64 { return p.fine.agreement(p.Motion) }

func (p *pairing) agreement(motion image.Affine) (mean float64) {
	for _, score := range p.scores(motion) {
		mean += (1 - math.Exp(-score)) / float64(len(p.all))
	}
	return mean
}

// scores gives that of every patch, and not only of the sample that a search uses.
func (p pairing) scores(motion image.Affine) []float64 {
	scores := make([]float64, len(p.all))
	for i := range scores {
		p.patches = p.all[i : i+1]
		_, scores[i] = p.step(motion, false)
	}
	return scores
}

// MirrorLead is by how much the anatomical image matches better than its mirror image does at its best, in SDs over the patches.
//
// How well two images of one head can agree depends on their contrast and noise, so Agreement cannot tell a stranger's head. But
// a mirror image has the same contrast, noise and size, and other folds. One's own head leads it, and a stranger's does not.
// If the two match nearly alike in every patch, the head is too symmetric for the lead to tell.
func (p Placement) MirrorLead(each Each) (lead float64, symmetric bool) {
	const (
		tilt    = 0.15 // radians: twice the angle by which a head usually lies askew
		leastSD = 0.15 // real heads have 0.16 or more, and a symmetric template or phantom under 0.1
	)
	g, centre := p.fine.grid, p.coarse.centroid()
	mirror := func(about [3]float64) image.Affine {
		return image.Affine{{-1, 0, 0, 2 * about[0]}, {0, 1, 0, 0}, {0, 0, 1, 0}}
	}
	flip := p.Motion.After(mirror(centre))
	starts := []Match{{Motion: flip.Inverse().After(mirror(p.Motion.Apply(centre))).After(p.Motion)}}
	for _, pose := range []Pose{{}, {4: tilt}, {4: -tilt}, {5: tilt}, {5: -tilt}} {
		starts = append(starts, Match{Motion: pose.Motion(g)})
	}
	mirrored := p.fine.through(flip)
	leads := p.fine.scores(p.Motion)
	for i, score := range mirrored.scores(refine(p.coarse.through(flip), mirrored, starts, 1, 0.05, each)[0].Motion) {
		leads[i] -= score
	}
	mean, sd := stat.MeanStdDev(leads, nil)
	return mean / max(sd, leastSD), sd < leastSD
}

// through is the pairing with the anatomy seen through a transform, which may mirror.
func (p pairing) through(a image.Affine) *pairing {
	anatomy := *p.anatomy
	anatomy.toIndex = anatomy.toIndex.After(a)
	p.anatomy = &anatomy
	return &p
}

// AgreementOf is the Agreement of two images of one grid, where a motion takes the points of the first to the second.
func AgreementOf(g image.Grid, first, second []float32, motion image.Affine) float64 {
	return newPairing(g, first, classify(g, second, cellFor(g)), sharpest, finePairs).agreement(motion)
}

// Overlay tells how well a map of tissues or regions lies on an image of its own grid. It gives their Agreement where
// they are, and how many millimetres away the map matches clearly better, or else 0. Where the map is too small to tell, ok is false.
func Overlay(g image.Grid, drawn, scanned []float32) (agreement, offset float64, ok bool) {
	const (
		fewest = 60  // patches; among fewer, some other place matches by chance
		sure   = 0.7 // an agreement that needs no search, since a shift of 4 mm leaves 0.6
		// Times the score. A template matches a head nowhere sharply, so a much better match counts even if it is blunt.
		clearly, much = 1.25, 1.6
	)
	cells := classify(g, scanned, cellFor(g))
	here := newPairing(g, drawn, cells, sharpest, finePairs)
	if len(here.patches) < fewest {
		return 0, 0, false
	}
	if agreement = here.agreement(image.Identity); agreement > sure {
		return agreement, 0, true
	}
	best := Place(g, drawn, g, scanned, InTurn)
	_, score := here.step(image.Identity, false)
	if best.Found && best.Score > clearly*score || best.Score > much*score {
		offset = PoseOf(g, best.Motion).Distance(Pose{})
	}
	return agreement, offset, true
}
