package dce

import (
	"math"

	"gonum.org/v1/gonum/stat"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/spgr"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Sequence is a spoiled gradient echo, in seconds and degrees, and the agent's relaxivity per mM and second.
type Sequence struct{ TR, FlipAngle, Relaxivity float64 }

// Span is a run of frames, counted from 1.
type Span struct{ First, Last int }

// Signal is how concentration becomes signal.
type Signal struct {
	Sequence
	T10, B1     voxel.Field
	T10Variance voxel.Field // the zero value is none
	InferT10    bool        // T10 is then the prior mean
	Baseline    Span
}

// Converter turns one measured curve into concentration, and says whether all of it is finite.
type Converter func(curve []float64) (conc []float64, ok bool)

// ToConcentration converts signal curves of one T1 and B1.
func (s Sequence) ToConcentration(t1, b1 float64, baseline Span) Converter {
	g := expr.NewGraph()
	rest, _ := spgr.New(s.TR, s.FlipAngle, g.Const(b1)).Steady(g.Const(1 / t1)).Constant()
	cos := math.Cos(b1 * s.FlipAngle * math.Pi / 180)
	return func(curve []float64) ([]float64, bool) {
		gain := rest / stat.Mean(curve[baseline.First-1:baseline.Last], nil)
		conc := Sample(func(x float64) float64 {
			return (math.Log((1-cos*gain*x)/max(1-gain*x, 0))/s.TR - 1/t1) / s.Relaxivity
		}, curve).Values
		return conc, gain > 0 && Finite(conc)
	}
}

// echo is the spoiled gradient echo of one voxel.
type echo struct {
	Signal
	*models.Model
	sequence       spgr.Sequence
	baseline, sig0 expr.Value
	givenT10, t10  expr.Value
}

// newEcho adds the parameters of the baseline.
func newEcho(m *models.Model, s Signal, frames []expr.Value) *echo {
	frames = frames[s.Baseline.First-1 : s.Baseline.Last]
	e := &echo{
		Signal: s, Model: m, sequence: spgr.New(s.TR, s.FlipAngle, m.Known(s.B1)),
		givenT10: m.Known(s.T10), baseline: m.Sum(frames).Times(1 / float64(len(frames))),
	}
	e.sig0 = m.AddGuessed("sig0", models.SignalUnit, e.baseline, models.Param{Prior: m.Vague(1)})
	switch sd := m.Known(s.T10Variance).Sqrt(); {
	case s.InferT10:
		const usual = 0.3 // the error of a guess at T1, as a share of it
		prior := models.Prior{Mean: e.givenT10, SD: expr.If(sd.Above(0), sd, e.givenT10.Times(usual))}
		e.t10 = m.Add("t10", "s", models.Param{Transform: models.Log, Prior: prior, Lower: m.Const(0.05), Upper: m.Const(10)}).Value
	case sd.Is(0):
		e.t10 = e.givenT10
	default:
		e.t10 = m.UncertainInput(e.givenT10, sd)
	}
	return e
}

// concentrations inverts the signal equation, with the mean of the baseline frames. That is not
// Finite where the signal is above saturation, so the start of the fit gets a limited version. An
// inferred T1 starts at its prior mean, which need not be the given one.
func (e *echo) concentrations() (exact, limited []expr.Value) {
	first := e.givenT10
	if e.InferT10 {
		first = e.t10
	}
	return e.invert(e.givenT10, func(x expr.Value) expr.Value { return x }), e.limited(first)
}

func (e *echo) limited(t10 expr.Value) []expr.Value {
	const nearlySaturated = 0.95
	return e.invert(t10, func(x expr.Value) expr.Value { return x.AtLeast(0).AtMost(nearlySaturated) })
}

func (e *echo) invert(t10 expr.Value, limit func(expr.Value) expr.Value) []expr.Value {
	rest := t10.Inverse()
	gain := e.sequence.Steady(rest).Div(e.baseline)
	return expr.Each(len(e.Volumes), func(i int) expr.Value {
		return e.sequence.Rate(limit(e.Volumes[i].Mul(gain))).Sub(rest).Times(1 / e.Relaxivity)
	})
}

// signal turns concentration into signal.
func (e *echo) signal(conc []expr.Value) []expr.Value {
	rest := e.t10.Inverse().Intermediate()
	gain := e.sig0.Div(e.sequence.Steady(rest)).Intermediate()
	return expr.Each(len(conc), func(i int) expr.Value {
		return gain.Mul(e.sequence.Steady(conc[i].Times(e.Relaxivity).Add(rest))).Through(conc[i], rest, gain)
	})
}
