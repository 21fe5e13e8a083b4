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
	sequence      spgr.Sequence
	t10, baseline expr.Value
}

func newEcho(m *models.Model, s Signal, frames []expr.Value) *echo {
	frames = frames[s.Baseline.First-1 : s.Baseline.Last]
	return &echo{
		Signal: s, Model: m, sequence: spgr.New(s.TR, s.FlipAngle, m.Known(s.B1)),
		t10: m.Known(s.T10), baseline: m.Sum(frames).Times(1 / float64(len(frames))),
	}
}

// concentrations inverts the signal equation, with the mean of the baseline frames. That is not
// Finite where the signal is above saturation, so the start of the fit gets a limited version.
func (e *echo) concentrations() (exact, limited []expr.Value) {
	const nearlySaturated = 0.95
	rest := e.t10.Inverse()
	gain := e.sequence.Steady(rest).Div(e.baseline)
	invert := func(steady expr.Value) expr.Value { return e.sequence.Rate(steady).Sub(rest).Times(1 / e.Relaxivity) }
	for _, s := range e.Volumes {
		exact = append(exact, invert(s.Mul(gain)))
		limited = append(limited, invert(s.Mul(gain).AtLeast(0).AtMost(nearlySaturated)))
	}
	return exact, limited
}

// signal adds the parameters of the baseline, and turns concentration into signal.
func (e *echo) signal(conc []expr.Value) []expr.Value {
	sig0 := e.Add("sig0", models.SignalUnit, models.Param{Prior: e.Vague(1), Start: models.At(e.baseline)})
	t10, sd := e.t10, e.Known(e.T10Variance).Sqrt()
	if e.InferT10 {
		const usual = 0.3 // of T1 within one kind of tissue, and of a guess at it
		sd = expr.If(sd, sd, t10.Times(usual))
		t10 = e.Add("t10", "s", models.Param{
			Transform: models.Log, Prior: models.Prior{Mean: t10, SD: sd}, Lower: e.Const(0.05), Upper: e.Const(10),
		}).Value
	} else if !sd.Is(0) {
		t10 = e.Doubt(t10, sd)
	}
	rest := t10.Inverse().Cut()
	gain := sig0.Div(e.sequence.Steady(rest)).Cut()
	return expr.Each(len(conc), func(i int) expr.Value {
		return gain.Mul(e.sequence.Steady(conc[i].Times(e.Relaxivity).Add(rest))).Through(conc[i], rest, gain)
	})
}
