// Package dce models dynamic contrast-enhanced MRI: a plasma curve, convolved with the response of
// the tissue, seen as concentration or as signal. docs/dce.md gives the equations.
package dce

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/models"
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
	PlasmaLag  bool    // plasma may lag behind Delay, where it would pass for a fast leak; see readings
	Signal     *Signal // nil if the data are concentrations
	AreaWindow float64 // of the initial area under the curve
}

// An inferred delay has this prior SD and lies within delayBound of its prior mean. Its grid takes
// steps of 3 s, about the width of a first pass.
const (
	DelaySD, DelayBound = 0.25, 1.0
	delayStep           = 0.05
)

// Tracer that leaves at over vascularKep per minute stays for under 5 s, as blood does in the vessels of a
// voxel. The Tofts models describe such a passage perfectly, but their Ktrans is then flow, and no leak.
const vascularKep = 12

// New builds the model. Automatic kinetics are the first of the nested ones, with the rest as candidates.
func New(c Config) *models.Model {
	var r *readings
	if c.PlasmaLag {
		r = newReadings(c)
	}
	if c.Kinetics != Auto {
		return newModel(c, r)
	}
	var all []*models.Model
	for _, c.Kinetics = range nested {
		m := newModel(c, r)
		for _, q := range m.Quantities() {
			if q.Name == "kep" {
				m.Implausible = m.Implausible.Or(q.Above(vascularKep))
			}
		}
		all = append(all, m)
	}
	all[0].Alternatives = all[1:]
	return all[0]
}

// newModel is the model of one kinetics. Without readings its plasma has no lag.
func newModel(c Config, r *readings) *models.Model {
	m := models.New(len(c.Frames))
	m.Name, m.Axis = string(c.Kinetics), models.Axis{Name: "Time", Unit: "min", Values: c.Frames, Anatomical: c.Signal != nil}
	if c.Signal == nil {
		m.Axis.Measured = "Concentration (mM)"
	}
	delay := m.Const(c.Delay)
	if c.InferDelay && c.Kinetics != None {
		delay = m.Add("delay", "min", models.Param{
			Prior: m.Normal(c.Delay, DelaySD), Lower: m.Const(c.Delay - DelayBound), Upper: m.Const(c.Delay + DelayBound),
			Start: models.Every(delayStep, 2*DelayBound),
		}).Value
	}
	var echo *echo
	measured, usable := m.Volumes, m.Volumes
	if c.Signal != nil {
		echo = newEcho(m, *c.Signal, c.counted(m.Volumes))
		measured, usable = echo.concentrations()
	}
	t := tissue{Model: m, inferKep: c.InferKep, plasma: receive(c.Plasma, c.Frames, delay)}
	t.later = func(by expr.Value) plasma { return receive(c.Plasma, c.Frames, delay.Add(by).Intermediate()) }
	t.seen = observed{Graph: m.Graph, frames: c.Frames, conc: c.counted(usable), level: t.level.values(), area: t.convolve(m.Const(0)).values()}
	t.vessels = vessels{noFastLeak: m.Const(0), lag: m.Const(0)}
	if r != nil {
		t.vessels = r.read(m, c, echo)
		t.level = mixture{{m.Const(1), t.vessels.level}}
		m.Unresolved = func(func(expr.Value) expr.Value) expr.Value { return t.vessels.close }
	}

	if p := m.Param("delay"); p != nil && !c.infersT10() && slices.Contains([]Kinetics{Patlak, Tofts, ExtendedTofts}, c.Kinetics) {
		p.Start.Surrogate = func(delays []float64) []expr.Value { return t.seen.unexplained(c, delays) }
	}

	early := len(m.Params)
	curve := t.concentration(c.Kinetics)
	m.Params = append(m.Params[early:], m.Params[:early]...) // the kinetics lead every listing
	if echo != nil {
		curve = echo.signal(curve)
	}
	m.AddSignal(func(i int) expr.Value { return curve[i] })
	m.Extras = append(modelFree(m.Graph, c, measured), models.Extra{Name: "lag", Unit: "min", Volumes: []expr.Value{t.vessels.lag}})
	return m
}

func (c Config) infersT10() bool { return c.Signal != nil && c.Signal.InferT10 }

func (c Config) counted(frames []expr.Value) []expr.Value {
	return expr.Each(len(frames), func(i int) expr.Value { return frames[c.StandIns[i]] })
}

// Arrival is the time of the last sample before the plasma curve rises, on the clock of the frames.
func (c Config) Arrival() float64 { return c.Plasma.Times[Onset(c.Plasma.Values)-1] + c.Delay }

// modelFree gives the maps that need no kinetics. A frame without a finite concentration is 0, and
// so are the summaries of its voxel.
func modelFree(g *expr.Graph, c Config, all []expr.Value) []models.Extra {
	conc := c.counted(all)
	zero, whole := g.Const(0), g.Sum(conc).Finite()
	start, end := c.Arrival(), c.Arrival()+c.AreaWindow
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
