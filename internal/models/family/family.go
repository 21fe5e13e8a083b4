// Package family is what a model's folder gives the catalog, and what it is given to work with.
package family

import (
	"context"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fit"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/report/prose"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Family is a value of --model: its options, the way from them and a scan to a model, and its words.
type Family struct {
	Name, Summary string
	Maps          string   // for the help: the parameters and their units, one group to a line
	Extras        []string // the names of the models' Extras, which --save then takes
	Examples      []string // of options: the help shows the first, and tests check the model of each
	// Columns are the options with a value for each volume, which a table of curves may give in columns of
	// their names. Time is the option that its column "time" gives, if that is beyond doubt.
	Columns   []string
	Time      string
	Report    prose.Account
	Judgement Judgement
	Declare   func(*option.Set) Steps
}

// Steps are a family's part in the stages of the pipeline, once its options have been set. The catalog
// fills in those of the first three that a family leaves out.
type Steps struct {
	// Describe finds what each volume holds.
	Describe func(*Input) error
	// Reference follows any motion correction. It gives the image that shows the anatomy best,
	// or nil for the mean of the series.
	Reference func(*Input) ([]float32, error)
	// Prepare follows the mask. It may narrow the mask, or set the focus.
	Prepare func(*Input) error
	Build   func(*Input) (*models.Model, error)
	// NewFitter takes the place of Build in a family with its own mathematics. Of the engine's options
	// it is given MaxIterations, Noise.Prior and Keep.Residuals. It must leave out the Excluded volumes.
	NewFitter func(*Acquisition, fit.Options) (Fitter, error)
}

// FromAcquisition gives the steps of a model that needs no voxel before the fit.
func FromAcquisition(build func(*Acquisition) (*models.Model, error)) Steps {
	return Steps{Build: func(in *Input) (*models.Model, error) { return build(in.Acquisition) }}
}

// Engine fits voxels, as a fit.Fitter does.
type Engine interface {
	// Bytes is the memory that Fit needs for each voxel and for each thread.
	Bytes() (voxel, thread int)
	Fit(context.Context, *voxel.Series, sched.Pool) (*vb.Result, error)
}

// Fitter is a family's own Engine, which fits each voxel alone.
type Fitter interface {
	Engine
	// Axis says how its modelfit is plotted.
	Axis() models.Axis
}

// Acquisition is all that most models are built from: the header of a scan, the sidecars, tables and maps that go
// with it, and the run's journal. It gives no way to the voxels of the series.
type Acquisition struct {
	*dataset.Metadata
	*journal.Journal
	Design Design  // set by Describe
	Start  float64 // of the series, in seconds from midnight, if its times are those of a clock
	// FullVariance asks that the variances of input maps be looked for.
	FullVariance bool
	mask         *voxel.Index   // within which the unit of a map is judged
	sidecars     []bids.Sidecar // of the images of the series, or the one that stands for all; set by Sidecar
}

// Input adds the voxels, for a model that learns from them or checks them before the fit.
type Input struct {
	*Acquisition
	*dataset.Selection
	Motion Motion // nil unless its motion has been estimated
	checks []func() error
}

// NewInput selects all the voxels of a scan.
func NewInput(scan *dataset.Scan, log *journal.Journal) *Input {
	voxels := scan.Select()
	return &Input{Acquisition: &Acquisition{Metadata: &scan.Metadata, Journal: log, mask: &voxels.Mask}, Selection: voxels}
}

// Simulation is the input of a model that has no data.
func Simulation(ctx context.Context, grid nifti.Grid, volumes int) *Input {
	log := journal.New(ctx)
	return NewInput(dataset.Blank(ctx, log, grid, volumes), log)
}

// Check has a test of the data run once they have been read. The model can then be compiled meanwhile.
func (in *Input) Check(test func() error) {
	if !in.Simulated {
		in.checks = append(in.checks, test)
	}
}

// Load is Index, followed by the tests that Check was given.
func (in *Input) Load() (voxel.Index, error) {
	index, err := in.Index()
	for ; err == nil && len(in.checks) > 0; in.checks = in.checks[1:] {
		err = in.checks[0]()
	}
	return index, err
}

// Model takes the steps one after the other.
func (s Steps) Model(in *Input) (*models.Model, error) {
	if err := s.Describe(in); err != nil {
		return nil, err
	}
	if _, err := s.Reference(in); err != nil {
		return nil, err
	}
	if err := s.Prepare(in); err != nil {
		return nil, err
	}
	return s.Build(in)
}
