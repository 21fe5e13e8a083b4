package input

import (
	"context"

	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Family is a value of --model: its options, and the way from them and a scan to a model.
type Family struct {
	Name, Summary string
	Maps          string   // the parameters and their units, one group to a line
	Extras        []string // the names of the models' Extras, which --save then takes
	Examples      []string // of options: the help shows the first, and tests check the model of each
	Declare       func(*option.Set) Builder
	// DeclareFitter takes the place of Declare in a family that is not fitted by the engine.
	DeclareFitter func(*option.Set) FitterBuilder
}

// Builder makes the model for a scan, once the options have been set.
type Builder func(*Scan) (*models.Model, error)

// FitterBuilder is a Builder for a family with its own mathematics. Of the engine's options it is
// given MaxIterations, Noise.Prior and Keep.Residuals, and it must leave out the scan's Excluded volumes.
type FitterBuilder func(*Scan, vb.Options) (Fitter, error)

// Fitter fits each voxel on its own, as a vb.Engine does.
type Fitter interface {
	// Bytes is the memory that Fit needs for each voxel and for each thread.
	Bytes() (voxel, thread int)
	// Axis says how its modelfit is plotted.
	Axis() models.Axis
	Fit(context.Context, *voxel.Series, sched.Pool) (*vb.Result, error)
}

// Options declares the family's options, for their names alone.
func (f Family) Options() *option.Set {
	set := &option.Set{}
	if f.Declare != nil {
		f.Declare(set)
	} else {
		f.DeclareFitter(set)
	}
	return set
}
