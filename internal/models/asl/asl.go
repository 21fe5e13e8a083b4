// Package asl models arterial spin labelling: the difference between control and label images
// as a function of the time since labelling began. docs/asl.md gives the equations.
package asl

import (
	"math"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/models"
)

// Labeling is the way in which blood is labelled.
type Labeling string

// The labelling schemes.
const (
	PCASL Labeling = "pcasl"
	CASL  Labeling = "casl"
	PASL  Labeling = "pasl"
)

// Timing is when one difference is measured, in seconds.
type Timing struct {
	Time     float64 // from the start of labelling to the first slice
	Duration float64 // of the bolus
}

// Config is an acquisition and the constants of the tissue.
type Config struct {
	Labeling  Labeling
	Timings   []Timing     // one for each measurement
	SliceTime models.Field // added to each Time
	T1, T1b   float64      // of tissue and blood
	Lambda    float64      // blood-brain partition coefficient, ml/g
}

const (
	// typicalFlow, in ml/g/s, stands for the unknown flow in the small washout term of the apparent T1.
	typicalFlow = 0.01
	// arrivalMargin keeps arrival before the last measurement, so that some label is always seen.
	arrivalMargin = 0.2
	// scanStep is about twice the posterior SD of arrival in a good voxel.
	scanStep = 0.1
)

// New builds the model of the tissue curve.
func New(c Config) *models.Model {
	m := models.New(len(c.Timings))
	slice := m.Known(c.SliceTime)
	latest, last := c.latestArrival(), slice.Plus(c.latestArrival())
	arrivalMean := 1.3
	if c.Labeling == PASL {
		arrivalMean = 0.7
	}
	flow := m.Add("ftiss", models.SignalUnit+"/s", models.Param{Prior: m.Vague(10)})
	arrival := m.Add("delttiss", "s", models.Param{
		Prior: m.Normal(arrivalMean, 1), Lower: m.Const(0), Upper: last,
		Scan: models.Scan{From: m.Const(0), To: last, Points: 2 + int(math.Ceil((latest+c.SliceTime.Largest()/2)/scanStep))},
	})
	curve := bolus{
		labeling: c.Labeling, arrival: arrival.Value, slice: slice,
		tissueRate: m.Const(1/c.T1 + typicalFlow/c.Lambda), bloodRate: m.Const(1 / c.T1b),
	}
	m.AddSignal(func(i int) expr.Value {
		return curve.tissue(flow.Value, c.Timings[i].Time, m.Const(c.Timings[i].Duration))
	})
	return m
}

// latestArrival is the upper bound of arrival in the first slice.
func (c Config) latestArrival() float64 {
	last := 0.0
	for _, t := range c.Timings {
		last = max(last, t.Time)
	}
	return last - arrivalMargin
}
