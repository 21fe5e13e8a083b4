package vb

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/models"
)

// Status says how a voxel's fit ended. The numbers are those of the status map.
type Status uint8

// The statuses.
const (
	Outside Status = iota
	Converged
	IterationLimit
	OnBound
	Unusable
	Failed
	StatusCount
)

var statusNames = [StatusCount]string{
	"not in the mask", "converged", "iteration limit", "on a bound", "unusable input", "numerical failure",
}

func (s Status) String() string { return statusNames[s] }

// HasEstimate reports whether the voxel's other maps hold a result, and not just 0.
func (s Status) HasEstimate() bool { return s == Converged || s == IterationLimit || s == OnBound }

// Estimate is the posterior of one quantity, in its physical unit.
type Estimate struct {
	Name, Unit     string
	Mean, Variance []float32
	Lower, Upper   []float32 // the 95% interval, if it was refined
}

// Result has a value for each voxel of a series, which is 0 where there is no estimate.
type Result struct {
	Status     []Status
	Iterations []float32
	FreeEnergy []float32
	Params     []Estimate
	Derived    []Estimate
	Noise      []Estimate

	LogEvidence, KHat []float32 // if the fit was refined

	Smoothness []Smoothness
	Unsettled  bool // the spatial prior was still moving after the last round

	// These are kept on request.
	Fit, Residuals [][]float32 // by measurement
	Covariance     [][]float32 // of Params: the lower triangle, row by row
	Extras         []Extra

	Penalty []float32 // the model's, if it has one

	// After a choice among models.
	Best        []float32   // from 1; 0 where the models cannot be compared
	Probability [][]float32 // by model
}

// Keep asks for the parts of a Result that are large.
type Keep struct {
	Fit, Residuals, Covariance bool
	Extras                     []string // of the model, by name
}

// OfModel lists the estimates of a model's own quantities, and not those of the noise. They share the Result's maps.
func (r *Result) OfModel(m *models.Model) []Estimate {
	return slices.Concat(r.Params, r.Derived[:len(m.Derived)])
}

// Extra holds the values of a model's extra map.
type Extra struct {
	Name, Unit string
	Volumes    [][]float32
}

// Smoothness is the learned precision of a parameter's differences between neighbours, on its
// fitted scale.
type Smoothness struct {
	Name  string
	Value float64
}

// Finite32 is the nearest finite float32, or 0 for NaN.
func Finite32(x float64) float32 {
	if math.IsNaN(x) {
		return 0
	}
	return float32(min(max(x, -math.MaxFloat32), math.MaxFloat32))
}
