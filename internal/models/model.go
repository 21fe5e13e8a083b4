// Package models is the contract between a forward model and the inference engine.
//
// A model is a table of parameters and one formula for its signal, written with package expr.
// Its Jacobian, its vector code, its maps and its simulator all follow from those.
package models

import (
	"crypto/sha256"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Transform is the scale on which a parameter's posterior is Gaussian.
type Transform uint8

// The transforms.
const (
	Identity Transform = iota
	Log                // for positive parameters
	Logit              // for fractions
)

// Quantity is something that gets a mean_ and a var_ map.
type Quantity struct {
	Name, Unit string
	expr.Value
}

// SignalUnit is the unit of a quantity that scales with the data.
const SignalUnit = "signal"

// Param is an unknown of the model. Every number in it is in its physical unit, and may differ
// from voxel to voxel.
type Param struct {
	Quantity
	Transform    Transform
	Prior        Prior
	Lower, Upper expr.Value // optional bounds

	Start Grid // that is searched for its start, if any

	Fixed   expr.Value // if it exists the parameter is not inferred
	ARD     bool       // the prior has mean 0 and a learned variance; only without a transform
	Spatial bool       // the prior comes from the neighbouring voxels
}

// Prior is a Gaussian prior. For a transformed parameter it is carried over by the delta method.
type Prior struct {
	Mean, SD expr.Value
	Vague    bool // it is too wide to matter to a start
}

// Term is a volume's part in a measurement.
type Term struct {
	Volume int
	Weight float64
}

// Measurement is one number of the series that is fitted.
type Measurement struct {
	Terms    []Term
	Data     expr.Value // the sum of the terms
	Signal   expr.Value // what the model predicts; repeats share one Value, and collapse
	Excluded bool       // it takes no part in the fit
}

// Residual is the data less the signal. It is 0 where a measurement that takes no part is not finite.
func (m Measurement) Residual() expr.Value {
	r := m.Data.Sub(m.Signal)
	if m.Excluded {
		return expr.If(r.Abs().Below(math.MaxFloat32), r, r.Graph().Const(0))
	}
	return r
}

// Input is a variable that takes its value from a map.
type Input struct {
	Variable expr.Value
	Map      []float32
}

// UncertainInput is the error of a number that the model takes as known. It is 0 in the fit.
type UncertainInput struct{ Error, SD expr.Value }

// Extra is a map without a variance, which is written on request.
type Extra struct {
	Name, Unit string
	Volumes    []expr.Value
}

// Axis says how the measurements are plotted. Without Values they go by volume.
type Axis struct {
	Name, Unit string
	Values     []float64   // of each measurement
	Shift      voxel.Field // added to every value, as a slice's own time is
	Measured   string      // what a measurement is, if not plain signal
	Anatomical bool        // the volumes are plain MR images, in which what is dark is air
}

// Model is a forward model for one acquisition.
type Model struct {
	*expr.Graph
	// Alternatives are further models of the same data. Each voxel then gets the most probable, by Name.
	Name         string
	Alternatives []*Model

	Volumes         []expr.Value // the voxel's value in each volume of the image
	Measurements    []Measurement
	Axis            Axis
	Params          []*Param
	Derived         []Quantity // functions of the parameters
	Extras          []Extra
	Inputs          []Input
	UncertainInputs []UncertainInput
	Starts          Starts
	// Columns, if the signal is their sum under the weights in Params, has a value of each for each measurement.
	Columns [][]float64
	Usable  expr.Value // the condition that the voxel's inputs make sense
	// Implausible is a condition of the parameters under which a fit is an artefact, however good. See Penalty.
	Implausible expr.Value
	// Unresolved, which may be nil, is a condition of a fit and its plain variances under which the estimates
	// lie beyond what the acquisition can measure. They then have the status of those on a bound.
	Unresolved func(variance func(expr.Value) expr.Value) expr.Value

	// Scale is the root mean square of the voxel's measurements that count. Default priors are relative to it,
	// so that a fit does not depend on the unit of the data.
	Scale expr.Value
	// Quantum is the Scale where every volume is 0. Without one, such a voxel is taken to have no data.
	Quantum float64

	closed bool
}

// New returns a model without parameters, in which each volume is one measurement.
func New(volumes int) *Model {
	g := expr.NewGraph()
	m := &Model{Graph: g, Usable: g.Const(1), Implausible: g.Const(0), Scale: g.Input()}
	m.Volumes = expr.Each(volumes, func(int) expr.Value { return g.Input() })
	each := make([][]Term, volumes)
	for t := range each {
		each[t] = []Term{{t, 1}}
	}
	m.Measure(each)
	return m
}

// Penalty is taken from the log posterior of a point wherever it competes with another: a point of a further
// grid, the fit from another start or of another candidate, or the mode in a marginal variance. So what is
// implausible loses to all that is not, but can still be compared with its like.
func (m *Model) Penalty() expr.Value {
	const nats = 1e9
	return m.Implausible.Times(nats)
}

// Candidates lists the model and its alternatives.
func (m *Model) Candidates() []*Model { return append([]*Model{m}, m.Alternatives...) }

// Measure replaces the measurements by combinations of volumes. Call it before adding any signal.
func (m *Model) Measure(combinations [][]Term) {
	m.Measurements = make([]Measurement, len(combinations))
	for i, terms := range combinations {
		data := m.Sum(expr.Each(len(terms), func(k int) expr.Value { return m.Volumes[terms[k].Volume].Times(terms[k].Weight) }))
		m.Measurements[i] = Measurement{Terms: terms, Data: data, Signal: m.Const(0)}
	}
}

// Exclude leaves out every measurement that is made from one of the volumes.
func (m *Model) Exclude(volumes ...int) {
	for i, measurement := range m.Measurements {
		if slices.ContainsFunc(measurement.Terms, func(t Term) bool { return slices.Contains(volumes, t.Volume) }) {
			m.Measurements[i].Excluded = true
		}
	}
}

// Fingerprint is the same for models that fit the same combinations of volumes.
func (m *Model) Fingerprint() string {
	var lines []string
	for _, measurement := range m.Measurements {
		if !measurement.Excluded {
			lines = append(lines, fmt.Sprint(measurement.Terms))
		}
	}
	slices.Sort(lines)
	return fmt.Sprintf("%d:%.8x", len(lines), sha256.Sum256([]byte(strings.Join(lines, ""))))
}

// Unknowns is the number of parameters that are not fixed.
func (m *Model) Unknowns() int {
	return len(slices.DeleteFunc(slices.Clone(m.Params), func(p *Param) bool { return p.Fixed.Exists() }))
}

// Counted lists the data of the measurements that are not excluded.
func (m *Model) Counted() (data []expr.Value) {
	for _, measurement := range m.Measurements {
		if !measurement.Excluded {
			data = append(data, measurement.Data)
		}
	}
	return data
}

// Close fixes the Scale, once no more measurements will be excluded.
func (m *Model) Close() {
	if m.closed {
		return
	}
	m.closed = true
	data, ifZero := m.Counted(), m.Const(m.Quantum)
	// A difference of 0 between volumes that are not 0 is a measurement like any other.
	if i := slices.IndexFunc(m.Measurements, func(x Measurement) bool { return !x.Excluded && len(x.Terms) > 1 }); i >= 0 {
		ifZero = m.Volumes[m.Measurements[i].Terms[0].Volume].Abs()
	}
	scale := m.Dot(data, data).Times(1 / float64(len(data))).Sqrt()
	m.Define(m.Scale, expr.If(scale.Above(0), scale, scale.Add(ifZero))) // NaN stays NaN
}

// Add appends a parameter, and gives it the Value that stands for it in formulas.
func (m *Model) Add(name, unit string, p Param) *Param {
	p.Quantity = Quantity{Name: name, Unit: unit, Value: m.State()}
	m.Params = append(m.Params, &p)
	return &p
}

// AddSignal adds a component to the signal of each measurement.
func (m *Model) AddSignal(component func(measurement int) expr.Value) {
	for i := range m.Measurements {
		m.Measurements[i].Signal = m.Measurements[i].Signal.Add(component(i))
	}
}

// Normal is a prior that is the same in every voxel.
func (m *Model) Normal(mean, sd float64) Prior { return Prior{Mean: m.Const(mean), SD: m.Const(sd)} }

// Vagueness is how many times wider than any plausible value a default amplitude prior is. It
// shrinks estimates by under a millionth, and costs each amplitude about 7 nats of evidence.
const Vagueness = 1e3

// Vague is the default prior of an amplitude whose size is at most about gain times the signal's.
func (m *Model) Vague(gain float64) Prior {
	return Prior{Mean: m.Const(0), SD: m.Scale.Times(Vagueness * gain), Vague: true}
}

// Known makes a field available to formulas.
func (m *Model) Known(f voxel.Field) expr.Value {
	if f.Map == nil {
		return m.Const(f.Number)
	}
	v := m.Optional(f.Map)
	m.Require(v.Finite())
	return v
}

// UncertainInput stands for a known number whose SD is to be carried into the variances of the estimates.
func (m *Model) UncertainInput(known, sd expr.Value) expr.Value {
	u := UncertainInput{Error: m.State(), SD: sd}
	m.UncertainInputs = append(m.UncertainInputs, u)
	return known.Add(u.Error)
}

// Optional makes a map available whose NaNs do not make a voxel unusable.
func (m *Model) Optional(values []float32) expr.Value {
	v := m.Input()
	m.Inputs = append(m.Inputs, Input{v, values})
	return v
}

// Require marks the voxels where a condition fails as unusable.
func (m *Model) Require(condition expr.Value) { m.Usable = m.Usable.And(condition) }

// Param finds a parameter by name, or returns nil.
func (m *Model) Param(name string) *Param {
	if i := slices.IndexFunc(m.Params, func(p *Param) bool { return p.Name == name }); i >= 0 {
		return m.Params[i]
	}
	return nil
}

// Names lists the parameters.
func (m *Model) Names() []string {
	names := make([]string, len(m.Params))
	for i, p := range m.Params {
		names[i] = p.Name
	}
	return names
}

// Quantities lists all that gets a mean and a variance.
func (m *Model) Quantities() (all []Quantity) {
	for _, p := range m.Params {
		all = append(all, p.Quantity)
	}
	return append(all, m.Derived...)
}

// Signals lists the signal of each measurement.
func (m *Model) Signals() []expr.Value {
	return expr.Each(len(m.Measurements), func(i int) expr.Value { return m.Measurements[i].Signal })
}
