package sample

import (
	"gonum.org/v1/gonum/stat"

	"github.com/vbimage/vbimage/internal/stat/psis"
)

// round is a number of draws, which is prime, and the factor by which they widen the proposal.
type round struct {
	draws int
	width float64
}

// effort is how long a voxel is sampled.
type effort struct {
	label        string
	trials       int // rounds that adapt the proposal
	trial, final round
}

var (
	// A survey settles the posteriors that are close to the proposal. It is wide, so that its few draws find any
	// mass that lies further out.
	survey = effort{label: "surveying", trials: 2, trial: round{53, 2}, final: round{233, 1.5}}
	// The other voxels are sampled anew. These draws are not widened, since that would hide a heavy tail from k̂.
	thorough = effort{label: "refining", trials: 3, trial: round{199, 1}, final: round{997, 1}}
)

const (
	// surveyedUnknowns is the most for which a survey is tried. With more, it seldom settles a voxel.
	surveyedUnknowns = 4
	// heaviest is the largest weight that a survey accepts, in mean weights. A Gaussian posterior gives 2 to 4.
	heaviest = 4.5
)

// plan is an effort with its draws.
type plan struct {
	effort
	trialDraws, finalDraws draws
}

// newPlans gives the plans in the order in which a voxel tries them.
func newPlans(unknowns, inputs int) (plans []plan) {
	efforts := []effort{survey, thorough}
	if unknowns > surveyedUnknowns || inputs > 0 { // an uncertain input is not widened, so a survey has too few draws in its tails
		efforts = efforts[1:]
	}
	for _, e := range efforts {
		plans = append(plans, plan{e, newDraws(e.trial.draws, unknowns, inputs, e.trial.width), newDraws(e.final.draws, unknowns, inputs, e.final.width)})
	}
	return plans
}

// acceptsWeights reports whether weights, of which the largest is 1, are even enough to go on with.
func (e effort) acceptsWeights(weights []float64) bool {
	return e == thorough || heaviest*stat.Mean(weights, nil) > 1
}

// acceptsTail reports whether their tail needs no further draws.
func (e effort) acceptsTail(khat float64) bool {
	return e == thorough || khat < psis.Limit(e.final.draws)
}
