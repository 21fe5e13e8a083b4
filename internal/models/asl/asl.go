// Package asl models arterial spin labelling: the difference between control and label images
// as a function of the time since labelling began. docs/asl.md gives the equations.
//
// The signal is a sum of components (grey matter, white matter, artery), each of which adds its own
// parameters.
package asl

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/voxel"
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
	Echo     float64 // 0 unless the series has several
	Phase    float64 // of the labelling pulses in a multiphase series, in degrees
}

// Difference is one measurement: control minus label, as a combination of volumes.
type Difference struct {
	Timing
	Terms []models.Term
}

// Config is an acquisition, the constants of the tissue, and a choice of components.
type Config struct {
	Labeling    Labeling
	Volumes     int
	Differences []Difference
	SliceTime   voxel.Field // added to each Time
	T1          voxel.Field // of tissue
	T1b, T1WM   float64     // of blood and of white matter
	Lambda      float64     // blood-brain partition coefficient, ml/g
	LambdaWM    float64     // of white matter; 0 gives it the washout of grey
	Excluded    []int       // volumes

	Exchange           Exchange
	Transit, Capillary float64     // in the voxel's arterioles, and then in its capillaries
	T2, T2b            float64     // of tissue and of blood
	EchoAsFabber       bool        // label that crosses during an echo time has the T2 of tissue for all of it
	Readout            *LookLocker // or nil
	Fermi              *Fermi      // nil unless the series is multiphase

	Dispersion             Kernel
	Consensus              bool // all the label has arrived, and decays as in blood
	Arterial, PositiveFlow bool
	InferTau, InferT1      bool
	Grey, White            *voxel.Field // partial volumes, or nil
	Label                  *voxel.Field // efficiency times the M0 of blood, or nil
}

const (
	// typicalFlow, in ml/g/s, stands for the unknown flow in the small washout term of the apparent T1.
	typicalFlow, typicalWhiteFlow = 0.01, 0.003
	// ArrivalMargin keeps arrival before the last measurement, so that some label is always seen.
	ArrivalMargin = 0.2
	// gridStep is about twice the posterior SD of arrival in a good voxel.
	gridStep = 0.1
	// Blood reaches arteries this much earlier than grey matter, and white matter this much later.
	arrivalOffset = 0.3
	// The usual arrival in grey matter. A pulsed label is made nearer to it.
	continuousArrival, pulsedArrival = 1.3, 0.7
	// Blood that arrives after lateArtery is nearly always in tissue.
	lateArtery = 1.6
	// So few stored differences can all round to 0 by chance. More zeros than that mean a masked image.
	fewDifferences = 4
)

// builder holds what the components share.
type builder struct {
	*models.Model
	Config
	bolus
	label  expr.Value
	excess expr.Value // of the bolus duration over the stated one
	spread *dispersion
	leak   expr.Value              // the rate of exchange
	seen   func(Timing) expr.Value // what the acquisition makes of a unit difference
}

// New builds the model.
func New(c Config) *models.Model {
	m := models.New(c.Volumes)
	terms := make([][]models.Term, len(c.Differences))
	m.Axis = models.Axis{Name: "Time since labelling began", Unit: "s", Shift: c.SliceTime, Measured: "Control − label"}
	m.Axis.Anatomical = len(c.Differences[0].Terms) > 1 || c.Fermi != nil
	for i, d := range c.Differences {
		terms[i], m.Axis.Values = d.Terms, append(m.Axis.Values, d.Time)
	}
	m.Measure(terms)
	if len(terms) <= fewDifferences {
		m.Quantum = 1
	}
	b := builder{Model: m, Config: c, excess: m.Const(0)}
	b.bolus = bolus{pulsed: c.Labeling == PASL, slice: m.Known(c.SliceTime), bloodRate: b.relaxation("t1b", m.Const(c.T1b)).Inverse()}
	b.bloodRate = b.bloodRate.Plus(c.Readout.loss() - c.Readout.lossInVoxel())
	if c.Label != nil {
		b.label = m.Known(*c.Label)
	}
	if c.InferTau {
		b.excess = b.duration()
	}
	b.spread, b.leak = newDispersion(m, c.Dispersion), c.Exchange.addRate(m)
	b.seen = b.addAcquisition()
	shared := len(m.Params)

	grey := compartment{flow: "ftiss", arrival: "delttiss", t1: "t1", cbf: "cbf", relaxation: m.Known(c.T1), volume: m.Const(1), washout: typicalFlow / c.Lambda}
	if c.Grey != nil {
		grey.volume = m.Known(*c.Grey)
	}
	b.addTissue(grey)
	if c.White != nil {
		white := compartment{
			flow: "fwm", arrival: "deltwm", t1: "t1wm", cbf: "cbfwm", late: arrivalOffset,
			relaxation: m.Const(c.T1WM), volume: m.Known(*c.White), washout: grey.washout,
		}
		if c.LambdaWM != 0 {
			white.washout = typicalWhiteFlow / c.LambdaWM
		}
		b.addTissue(white)
		b.offer("pvgm", "", grey.volume)
		b.offer("pvwm", "", white.volume)
	}
	if c.Arterial {
		b.addArtery()
	}
	b.offerControl()
	b.addStatic()
	m.Params = slices.Concat(m.Params[shared:], m.Params[:shared]) // flow and arrival lead every listing
	return m
}

// relaxation is a T1, which is known or else inferred close to its stated value.
func (b builder) relaxation(name string, stated expr.Value) expr.Value {
	if !b.InferT1 {
		return stated
	}
	return b.Add(name, "s", models.Param{Prior: models.Prior{Mean: stated, SD: b.Const(0.1)}, Lower: b.Const(0.05), Upper: b.Const(10)}).Value
}

// duration infers the first measurement's bolus duration; any others move with it.
func (b builder) duration() (excess expr.Value) {
	first, shortest := b.Differences[0].Duration, math.Inf(1)
	for _, d := range b.Differences {
		shortest = min(shortest, d.Duration)
	}
	lo, hi := first-0.9*shortest, first+3
	return b.Add("tau", "s", models.Param{
		Prior: b.Normal(first, 0.3), Lower: b.Const(lo), Upper: b.Const(hi), Start: models.Every(gridStep, hi-lo),
	}).Plus(-first)
}

// addArrival adds an arrival time.
func (b builder) addArrival(name string, offset, sd float64) *models.Param {
	mean := continuousArrival
	if b.pulsed {
		mean = pulsedArrival
	}
	middleSlice := b.LatestArrival() + max(0, b.SliceTime.Largest())/2
	return b.Add(name, "s", models.Param{
		Prior: b.Normal(mean+offset, sd), Lower: b.Const(0), Upper: b.slice.Plus(b.LatestArrival()),
		Start: models.Every(gridStep, middleSlice+gridStep),
	})
}

// addComponent adds a curve, which is worked out once for each distinct timing.
func (b builder) addComponent(curve func(at Timing, duration expr.Value) expr.Value) {
	curves := map[Timing]expr.Value{}
	b.AddSignal(func(i int) expr.Value {
		timing := b.Differences[i].Timing
		if _, ok := curves[timing]; !ok {
			curves[timing] = curve(timing, b.excess.Plus(timing.Duration)).Mul(b.seen(timing))
		}
		return curves[timing]
	})
}

// calibrate derives an amplitude in absolute units, if M0 is known.
func (b builder) calibrate(name, unit string, amplitude expr.Value, factor float64) {
	if b.label.Exists() {
		b.Derived = append(b.Derived, models.Quantity{Name: name, Unit: unit, Value: amplitude.Times(factor).Div(b.label)})
	}
}

// compartment is a tissue: the names of its maps, and its constants.
type compartment struct {
	flow, arrival, t1, cbf string
	late, washout          float64
	relaxation, volume     expr.Value
}

func (b builder) addTissue(c compartment) {
	// One voxel cannot tell two tissues apart; only its neighbours, with other mixtures, can.
	mixed := b.White != nil
	flow := b.Add(c.flow, models.SignalUnit+"/s", models.Param{Prior: b.Vague(10), Spatial: mixed})
	if b.PositiveFlow {
		flow.Lower = b.Const(0)
	}
	b.calibrate(c.cbf, "ml/100 g/min", flow.Value, 6000)
	amplitude := flow.Mul(c.volume)
	if b.Consensus {
		b.addComponent(func(at Timing, duration expr.Value) expr.Value { return amplitude.Mul(b.consensus(at.Time, duration)) })
		return
	}
	arrival := b.addArrival(c.arrival, c.late, 1)
	arrival.Spatial = mixed
	if c.late > 0 {
		arrival.Start = models.Grid{}
	} else if !mixed {
		b.Unresolved = extrapolated(flow, arrival)
	}
	curve := b.residue(b.relaxation(c.t1, c.relaxation).Inverse(), c.washout)
	b.addComponent(func(at Timing, duration expr.Value) expr.Value {
		if b.spread == nil {
			return curve(amplitude, arrival.Value, at, duration)
		}
		unit := func(arrival expr.Value) expr.Value { return curve(b.Const(1), arrival, at, duration) }
		passed, passing := b.spread.average(unit, arrival.Value, b.slice.Plus(at.Time), duration)
		return amplitude.Mul(passed.Add(passing))
	})
}

// extrapolated finds the fits in which a late arrival makes a large flow of a faint rise in the last delays.
// They are the bright specks of a real map.
func extrapolated(flow, arrival *models.Param) func(func(expr.Value) expr.Value) expr.Value {
	const (
		clear      = 4    // SDs from 0. The specks of three real scans have up to 4
		overdue    = 1.1  // seconds after the usual arrival; decay alone has then halved the label
		nearTheEnd = 0.35 // seconds from the bound, within which the last delay sees about half of the peak or less
	)
	return func(variance func(expr.Value) expr.Value) expr.Value {
		late := arrival.Prior.Mean.Plus(overdue).Min(arrival.Upper.Plus(-nearTheEnd)).Less(arrival.Value)
		return late.And(flow.Square().Less(variance(flow.Value).Times(clear * clear))).And(variance(arrival.Value).Above(0))
	}
}

func (b builder) addArtery() {
	// The widest that ARD may make the prior is still well above any real artery. It stops a bolus
	// that has all but passed from being fitted with a huge volume.
	volume := b.Add("fblood", models.SignalUnit, models.Param{
		Prior: models.Prior{Mean: b.Const(0), SD: b.Scale.Times(10), Vague: true}, Lower: b.Const(0), ARD: true,
	})
	b.calibrate("abv", "ml/100 g", volume.Value, 100)
	arrival := b.addArrival("deltblood", -arrivalOffset, 0.5)
	// A late bolus on top of negative flow makes a step, which fits a spoilt delay better than any tissue.
	b.Implausible = b.Param("ftiss").Below(0).And(volume.Above(0)).And(arrival.Above(lateArtery))
	var curve []expr.Value // of a unit volume
	shape := func(t float64, duration expr.Value) expr.Value {
		if b.spread == nil {
			return b.blood(arrival.Value, t).Mul(b.present(arrival.Value, t, duration))
		}
		_, passing := b.spread.average(func(arrival expr.Value) expr.Value { return b.blood(arrival, t) }, arrival.Value, b.slice.Plus(t), duration)
		return passing
	}
	b.addComponent(func(at Timing, duration expr.Value) expr.Value {
		curve = append(curve, shape(at.Time, duration))
		return volume.Mul(curve[len(curve)-1]).Times(decayed(at.Echo, b.T2b))
	})
	b.offer("aif", "", curve...)
}

// offer adds a map that is written on request.
func (b builder) offer(name, unit string, volumes ...expr.Value) {
	b.Extras = append(b.Extras, models.Extra{Name: name, Unit: unit, Volumes: volumes})
}

// offerControl offers the signal of a raw series without any label: its mean, plus what the label took.
// Each of the n−1 boli that n volumes encode is in half of them.
func (b builder) offerControl() {
	var levels []expr.Value
	for _, m := range b.Measurements {
		n := len(m.Terms)
		if n == 1 || slices.ContainsFunc(m.Terms, func(t models.Term) bool { return slices.Contains(b.Excluded, t.Volume) }) {
			continue
		}
		total := b.Sum(expr.Each(n, func(k int) expr.Value { return b.Model.Volumes[m.Terms[k].Volume] }))
		levels = append(levels, total.Times(1/float64(n)).Add(m.Signal.Times(float64(n-1)/2)))
	}
	if levels != nil {
		b.offer("control", models.SignalUnit, b.Sum(levels).Times(1/float64(len(levels))))
	}
}

// LatestArrival is the upper bound of arrival in the first slice.
func (c Config) LatestArrival() float64 {
	last := 0.0
	for _, d := range c.Differences {
		last = max(last, d.Time)
	}
	return last - ArrivalMargin
}
