package vbimage

import (
	"github.com/vbimage/vbimage/internal/command/fit"
	"github.com/vbimage/vbimage/internal/vb"
)

// Result is the outcome of [Fit]. Each slice of numbers has one for each curve. That is 0 where the curve's
// Status has no estimate, as in the command's maps.
type Result struct {
	// Estimates has the parameters and what is derived from them, by name.
	Estimates map[string]Estimate
	// Status says how each curve's fit ended.
	Status []Status
	// FreeEnergy approximates the log evidence, by which models of the same curves are compared.
	FreeEnergy []float64
	// Warnings are the command's. Each is a reason to doubt the estimates, so show them to the user.
	Warnings []string

	maps map[string][][]float32
}

// Estimate is the posterior of one quantity.
type Estimate struct {
	// Unit is empty for a fraction, and has "signal" for the unit of the curves.
	Unit           string
	Mean, Variance []float64
	// Lower and Upper are the ends of the 95% credible interval. They are nil without [Settings.Refine].
	Lower, Upper []float64
}

// Map returns any map of docs/outputs.md, such as "noise_means", or "modelfit" with the option "save" set to "fit".
// It has a row for each curve, and a column for each volume of the map. It is nil if the fit has no such map.
func (r *Result) Map(name string) (rows [][]float64) {
	for t, volume := range r.maps[name] {
		for i, x := range volume {
			if t == 0 {
				rows = append(rows, make([]float64, len(r.maps[name])))
			}
			rows[i][t] = float64(x)
		}
	}
	return rows
}

func newResult(e fit.Estimates) *Result {
	r := &Result{Estimates: map[string]Estimate{}, Warnings: e.Run.Warnings, maps: map[string][][]float32{}}
	for _, m := range e.Maps {
		r.maps[m.Name] = m.Volumes
	}
	values := func(name string) (all []float64) {
		for _, volume := range r.maps[name] {
			for _, x := range volume {
				all = append(all, float64(x))
			}
		}
		return all
	}
	for _, p := range e.Run.Parameters {
		r.Estimates[p.Name] = Estimate{p.Unit, values("mean_" + p.Name), values("var_" + p.Name), values("lower_" + p.Name), values("upper_" + p.Name)}
	}
	for _, status := range values("status") {
		r.Status = append(r.Status, Status(status))
	}
	r.FreeEnergy = values("freeEnergy")
	return r
}

// Status says how the fit of a curve ended. The numbers are those of the command's status map.
type Status int

// The statuses.
const (
	NotFitted      = Status(vb.Outside)        // the curve is all 0, or outside the mask
	Converged      = Status(vb.Converged)      // the fit is at an optimum
	IterationLimit = Status(vb.IterationLimit) // the estimates may not be final
	OnBound        = Status(vb.OnBound)        // a parameter is at the end of its range
	Unusable       = Status(vb.Unusable)       // the curve, or a map's value for it, is not finite or makes no sense
	Failed         = Status(vb.Failed)         // the estimates are not finite
)

// HasEstimate reports whether the curve's numbers are a result, and not just 0.
func (s Status) HasEstimate() bool { return s == Converged || s == IterationLimit || s == OnBound }

// String returns the words that the command uses.
func (s Status) String() string {
	if s < 0 || s >= Status(vb.StatusCount) {
		return "unknown status"
	}
	return vb.Status(s).String()
}
