// Package dce models dynamic contrast-enhanced MRI: a plasma curve, convolved with the response of
// the tissue, seen as concentration or as signal. docs/dce.md gives the equations.
package dce

import (
	"math"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/spgr"
	"github.com/vbimage/vbimage/internal/option"
)

// Config is an acquisition and a choice of kinetics. Times are minutes.
type Config struct {
	Kinetics   Kinetics
	InferKep   bool // in place of ve, in the Tofts models
	Frames     []float64
	StandIns   []int // for each frame: itself, or a neighbour if it is excluded
	Plasma     Curve
	Delay      float64 // of the tissue after Plasma
	InferDelay bool    // Delay is then the prior mean
	Signal     *Signal // nil if the data are concentrations
	AreaWindow float64 // of the initial area under the curve
}

// Signal is how concentration becomes signal. Times are seconds.
type Signal struct {
	TR, FlipAngle, Relaxivity float64
	T10, B1                   models.Field
	InferT10                  bool // T10 is then the prior mean
	Baseline                  option.Span
}

// An inferred delay has this prior SD and lies within delayBound of its prior mean. The scan takes
// steps of 3 s, about the width of a first pass.
const (
	delaySD, delayBound    = 0.25, 1.0
	delayScan, delayPoints = 0.5, 21
)

// New builds the model. Automatic kinetics are the first of the nested ones, with the rest as rivals.
func New(c Config) *models.Model {
	if c.Kinetics == Auto {
		var all []*models.Model
		for _, c.Kinetics = range nested {
			all = append(all, New(c))
		}
		all[0].Rivals = all[1:]
		return all[0]
	}
	m := models.New(len(c.Frames))
	m.Name, m.Axis = string(c.Kinetics), models.Axis{Name: "Time", Unit: "min", Values: c.Frames, Anatomical: c.Signal != nil}
	if c.Signal == nil {
		m.Axis.Measured = "Concentration (mM)"
	}
	delay := m.Const(c.Delay)
	if c.InferDelay && c.Kinetics != None {
		delay = m.Add("delay", "min", models.Param{
			Prior: m.Normal(c.Delay, delaySD), Lower: m.Const(c.Delay - delayBound), Upper: m.Const(c.Delay + delayBound),
			Scan: models.Scan{From: m.Const(c.Delay - delayScan), To: m.Const(c.Delay + delayScan), Points: delayPoints},
		}).Value
	}
	var echo *echo
	measured, usable := m.Volumes, m.Volumes
	if c.Signal != nil {
		echo = newEcho(m, *c.Signal, c.counted(m.Volumes))
		measured, usable = echo.concentrations()
	}
	t := tissue{Model: m, inferKep: c.InferKep, plasma: receive(c.Plasma, c.Frames, delay)}
	t.later = func(by expr.Value) plasma { return receive(c.Plasma, c.Frames, delay.Add(by).Cut()) }
	t.seen = observed{Graph: m.Graph, frames: c.Frames, conc: c.counted(usable), level: t.level, area: t.convolve(m.Const(0))}

	early := len(m.Params)
	curve := t.concentration(c.Kinetics)
	m.Params = append(m.Params[early:], m.Params[:early]...) // the kinetics lead every listing
	if echo != nil {
		curve = echo.signal(curve)
	}
	m.AddSignal(func(i int) expr.Value { return curve[i] })
	m.Extras = modelFree(m.Graph, c, measured)
	return m
}

func (c Config) counted(frames []expr.Value) []expr.Value {
	return expr.Each(len(frames), func(i int) expr.Value { return frames[c.StandIns[i]] })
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
// finite where the signal is above saturation, so the start of the fit gets a limited version.
func (e *echo) concentrations() (exact, limited []expr.Value) {
	rest := e.t10.Inverse()
	gain := e.sequence.Steady(rest).Div(e.baseline)
	invert := func(steady expr.Value) expr.Value { return e.sequence.Rate(steady).Sub(rest).Times(1 / e.Relaxivity) }
	for _, s := range e.Volumes {
		exact = append(exact, invert(s.Mul(gain)))
		limited = append(limited, invert(s.Mul(gain).AtLeast(0).AtMost(0.95)))
	}
	return exact, limited
}

// signal adds the parameters of the baseline, and turns concentration into signal.
func (e *echo) signal(conc []expr.Value) []expr.Value {
	sig0 := e.Add("sig0", models.SignalUnit, models.Param{Prior: e.Vague(1), Guess: e.baseline})
	t10 := e.t10
	if e.InferT10 {
		t10 = e.Add("t10", "s", models.Param{
			Transform: models.Log, Prior: models.Prior{Mean: t10, SD: t10.Times(0.3)}, Lower: e.Const(0.05), Upper: e.Const(10),
		}).Value
	}
	rest := t10.Inverse().Cut()
	gain := sig0.Div(e.sequence.Steady(rest)).Cut()
	return expr.Each(len(conc), func(i int) expr.Value {
		return gain.Mul(e.sequence.Steady(conc[i].Times(e.Relaxivity).Add(rest))).Through(conc[i], rest, gain)
	})
}

// arrival is the time of the last sample before the plasma curve rises, on the clock of the frames.
func (c Config) arrival() float64 { return c.Plasma.Times[onset(c.Plasma.Values)-1] + c.Delay }

// modelFree gives the maps that need no kinetics. A frame without a finite concentration is 0, and
// so are the summaries of its voxel.
func modelFree(g *expr.Graph, c Config, all []expr.Value) []models.Extra {
	conc := c.counted(all)
	zero, whole := g.Const(0), g.Sum(conc).Finite()
	start, end := c.arrival(), c.arrival()+c.AreaWindow
	area, peak, peakTime := zero, conc[0], g.Const(c.Frames[0]-start)
	for i := 1; i < len(conc); i++ {
		before, after := c.Frames[i-1], c.Frames[i]
		if from, to := math.Max(before, start), math.Min(after, end); from < to {
			weight := ((from+to)/2 - before) / (after - before)
			area = area.Add(conc[i-1].Times((1 - weight) * (to - from))).Add(conc[i].Times(weight * (to - from)))
		}
		peakTime = expr.If(peak.Less(conc[i]), g.Const(after-start), peakTime)
		peak = peak.Max(conc[i])
	}
	summary := func(name, unit string, v expr.Value) models.Extra {
		return models.Extra{Name: name, Unit: unit, Volumes: []expr.Value{expr.If(whole, v, zero)}}
	}
	series := expr.Each(len(conc), func(i int) expr.Value { return expr.If(all[i].Abs().Below(math.MaxFloat32), all[i], zero) })
	return []models.Extra{
		{Name: "conc", Unit: "mM", Volumes: series},
		summary("iauc", "mM min", area), summary("peak", "mM", peak), summary("ttp", "min", peakTime),
	}
}
