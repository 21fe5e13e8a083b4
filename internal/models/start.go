package models

import (
	"math"

	"github.com/vbimage/vbimage/internal/expr"
)

// Starts lists the points from which a voxel is fitted. A parameter to which they give no value is
// searched for on its Grid, solved for if it is an amplitude, and else starts at its prior mean.
type Starts []Start

// Start is one of those points.
type Start struct {
	Origin Origin
	Values Values
}

// Values gives some parameters a value each, in their physical units.
type Values map[*Param]expr.Value

// Origin says what a start is worked out from, and so when it is tried.
type Origin uint8

// The origins.
const (
	// FromData is a guess that may use the data, and the parameters that have no guess. The first always
	// begins the fit, and each further one is fitted too where it is not NaN.
	FromData Origin = iota
	// FromFit may use the fitted values. These are tried in turn if a fit finds a clear signal, and yet ends
	// where one of their parameters has no effect, or is far out in its prior.
	FromFit
	// Given is the result of another fit. Where it is finite it overrides the rest.
	Given
)

// From lists the starts of one origin.
func (s Starts) From(origin Origin) (values []Values) {
	for _, start := range s {
		if start.Origin == origin {
			values = append(values, start.Values)
		}
	}
	return values
}

// First is the first of those, or nil.
func (s Starts) First(origin Origin) Values { return append(s.From(origin), nil)[0] }

// Set gives a parameter its value in the first start of an origin.
func (s *Starts) Set(origin Origin, p *Param, value expr.Value) {
	if s.First(origin) == nil {
		*s = append(*s, Start{origin, Values{}})
	}
	s.First(origin)[p] = value
}

// AddGuessed is Add for a parameter whose fit begins at a guess.
func (m *Model) AddGuessed(name, unit string, guess expr.Value, p Param) expr.Value {
	added := m.Add(name, unit, p)
	m.Starts.Set(FromData, added, guess)
	return added.Value
}

// Grid is a range of starting values.
type Grid struct {
	Over Range
	// Points is for a range that holds many distinct signals, as that of a delay does. At 0 the engine chooses.
	Points int
	// Surrogate, which may be nil, is a quick estimate of the least sum of squares at some values, in any unit. The model itself
	// is then tried only at the most promising points.
	Surrogate func(values []float64) []expr.Value
}

// Range is what a grid spans.
type Range uint8

// The ranges.
const (
	NoGrid     Range = iota
	OverBounds       // evenly on the fitted scale
	OverPrior        // most closely about its mean; an amplitude has no need of it
)

// Anywhere starts from the best values of a grid over the bounds.
func Anywhere() Grid { return Grid{Over: OverBounds} }

// Every is Anywhere for a time that is so long between its bounds, and that the data resolve to a step.
func Every(step, length float64) Grid {
	return Grid{Over: OverBounds, Points: 1 + int(math.Ceil(length/step-1e-9))}
}
