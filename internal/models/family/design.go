package family

import (
	"slices"

	"github.com/vbimage/vbimage/internal/models"
)

// Design is what motion correction and the search for spoilt volumes need to know of a series.
type Design struct {
	Subtracted bool  // its measurements are small differences of volumes, which any motion spoils
	Unfitted   []int // volumes that are not fitted, such as M0
	// Repeats lists the measurements, each as its terms, in groups that measure the same.
	Repeats [][][]models.Term
	// Bolus, if it is not nil, gives the time of each volume in minutes. The series is smooth but for the
	// first pass of a bolus.
	Bolus []float64
}

// Motion is that of the head during a series.
type Motion interface {
	// Align moves another image of the same head, which is on the grid already, to the pose of the maps.
	Align(name string, image []float32)
	// Shift is the root mean square distance along a voxel axis, in voxels, that volumes were resampled by.
	Shift(axis int) float64
}

// Judgement is what a whole fit is held to.
type Judgement struct {
	// Misfit is the share of the signal that a pattern in the residuals may reach in a sound scan, and Causes
	// says what to check if it is larger. The zero values suit a model that knows nothing of the scan.
	Misfit float64
	Causes string
	// Changes says that the signal is a smooth enhancement: what the Amounts add to the parameter named Baseline,
	// or to 0 if there is none.
	Changes  bool
	Baseline string
	Limits   []Limit
	// Amounts are the parameters that are 0, and not unknown, in a voxel whose best candidate lacks them.
	Amounts []string
}

// Limit is the range of a map's median in living tissue, and what to check if it lies outside, or if the
// parameter lies on its bound in much of the tissue.
type Limit struct {
	Name   string
	Lo, Hi float64
	Causes string
}

// Fitted lists the volumes that are neither Unfitted nor excluded.
func (in *Acquisition) Fitted() (volumes []int) {
	for t := range in.Volumes {
		if !in.IsExcluded(t) && !slices.Contains(in.Design.Unfitted, t) {
			volumes = append(volumes, t)
		}
	}
	return volumes
}
