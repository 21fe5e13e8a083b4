package asl

import (
	"fmt"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/models"
)

// LookLocker is a readout of several small excitations after one label. Their toll is taken as a steady loss.
type LookLocker struct {
	Angle, Spacing float64 // degrees; seconds
	// AsFabber has the blood lose label on its way too, and leaves the sine of the angle out of the signal.
	AsFabber bool
}

// loss is the rate at which the excitations use magnetisation up. The readout may be nil.
func (l *LookLocker) loss() float64 {
	if l == nil {
		return 0
	}
	return -math.Log(math.Cos(l.Angle*math.Pi/180)) / l.Spacing
}

// lossInVoxel is what blood loses in the voxel, beyond what it loses on its way.
func (l *LookLocker) lossInVoxel() float64 {
	if l != nil && l.AsFabber {
		return 0
	}
	return l.loss()
}

// Gain is the share of the magnetisation that an excitation turns into signal.
func (l *LookLocker) Gain() float64 {
	if l == nil || l.AsFabber {
		return 1
	}
	return math.Sin(l.Angle * math.Pi / 180)
}

// Relaxed takes the level and T1 that a recovery seems to have under the readout, and gives the true ones.
func (l *LookLocker) Relaxed(level, t1 float64) (m0, relaxation float64) {
	relaxation = 1 / (1/t1 - l.loss())
	e := math.Exp(-l.Spacing / relaxation)
	return level * (1 - e*math.Cos(l.Angle*math.Pi/180)) / (1 - e) / l.Gain(), relaxation
}

// Fermi is how well multiphase pCASL labels at a phase that is off: by half at Width degrees, over an Edge.
type Fermi struct{ Width, Edge float64 }

// addAcquisition gives what the readout, and any phase of the labelling, make of a unit difference.
func (b builder) addAcquisition() func(Timing) expr.Value {
	gain := b.Const(b.Readout.Gain())
	if b.Fermi == nil {
		return func(Timing) expr.Value { return gain }
	}
	// The bounds reach past a half turn, so that no optimum is cut off by them.
	const reach, step = 1.15 * math.Pi, 0.25
	phase := b.Add("phase", "rad", models.Param{Prior: b.Normal(0, 10), Lower: b.Const(-reach), Upper: b.Const(reach), Start: models.Every(step, 2*reach)})
	return func(at Timing) expr.Value {
		turns := phase.Times(1 / (2 * math.Pi)).From(at.Phase / 360)
		off := turns.Sub(turns.Plus(0.5).Floor()).Abs().Times(360)
		return gain.Div(off.Plus(-b.Fermi.Width).Times(1 / b.Fermi.Edge).Exp().Plus(1)).Neg()
	}
}

// addStatic adds the signal of tissue without label, at each delay of a multiphase series. Its volumes are
// fitted as they are.
func (b builder) addStatic() {
	if b.Fermi == nil {
		return
	}
	// Half a turn away, a negative flow has nearly the same curve.
	b.Implausible = b.Param("ftiss").Below(0)
	var times []Timing
	var levels []expr.Value
	plain := func(i int) Timing {
		at := b.Differences[i].Timing
		at.Phase = 0
		return at
	}
	for i := range b.Differences {
		if !slices.Contains(times, plain(i)) {
			times = append(times, plain(i))
		}
	}
	for k := range times {
		name := "offset"
		if len(times) > 1 {
			name = fmt.Sprint(name, k+1)
		}
		levels = append(levels, b.Add(name, models.SignalUnit, models.Param{Prior: b.Vague(10)}).Value)
	}
	b.AddSignal(func(i int) expr.Value { return levels[slices.Index(times, plain(i))] })
}
