package replay

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/fit"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/catalog"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/pipeline"
	"github.com/vbimage/vbimage/internal/pipeline/inference"
	"github.com/vbimage/vbimage/internal/pipeline/prepare"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/vb/prior"
)

// recorded is the analysis of a saved run: its model, and if it is to be fitted again its priors.
type recorded struct {
	replay
	family.Steps
	set        option.Set
	exclude    func(*family.Acquisition) error
	inference  *inference.Options // nil for the model alone
	options    fit.Options        // set by Build, with the priors
	was        *result.Run        // set by Open
	candidates []*models.Model    // set by Build
}

func (r replay) recorded() *recorded {
	a := &recorded{replay: r}
	a.Steps, a.exclude = catalog.DeclareFamily(&a.set, r.saved.Run.Model), inference.DeclareExclusion(&a.set).Apply
	return a
}

func (r replay) recordedWithPriors() *recorded {
	a := &recorded{replay: r}
	a.Steps = catalog.DeclareFamily(&a.set, r.saved.Run.Model)
	options := inference.DeclareRefit(&a.set)
	a.inference, a.exclude = &options, options.ExcludeVolumes
	return a
}

func (a *recorded) Open(ctx context.Context, log *journal.Journal, _ *sched.Progress) (*dataset.Scan, error) {
	scan, err := a.open(ctx, log)
	if err != nil {
		return nil, err
	}
	if a.was, err = a.restore(ctx, &a.set); scan.Grid.Shape != a.saved.Grid.Shape {
		err = fmt.Errorf("%s has another shape than the maps", scan.Path)
	}
	if err != nil {
		scan.Close()
	}
	return scan, err
}

func (a *recorded) Describe(in *family.Input) error {
	return unbuilt(fault.First(a.exclude(in.Acquisition), a.Steps.Describe(in)))
}

func (a *recorded) Place(in *family.Input, resources prepare.Resources, _ *result.Run) error {
	if string(a.saved.Run.Options[prepare.SegmentFlag].Value) == "true" {
		grey, err := a.saved.Shared(in.Context(), result.GreyMap)
		white, other := a.saved.Shared(in.Context(), result.WhiteMap)
		if err := fault.First(err, other); err != nil {
			return unbuilt(err)
		}
		prepare.UseTissues(in, grey, white)
	}
	return unbuilt(prepare.PlaceAgain(in, a.Steps, resources, a.saved.Run))
}

func (a *recorded) RejectOutliers(in *family.Input, _ *result.Run) error {
	return unbuilt(prepare.RejectOutliersAgain(in, a.Steps, a.saved.Run))
}

// stages are the way to the model.
func (a *recorded) stages() *pipeline.Pipeline {
	return &pipeline.Pipeline{Analysis: a, Voxels: a.saved.Index, Pool: a.pool, PrepareBytes: a.memory / 2}
}

func unbuilt(err error) error {
	if err != nil {
		return fmt.Errorf("the model cannot be built again: %s", fault.FirstLine(err))
	}
	return nil
}

// model has only the volumes and their axis if there is no formula.
func (a *recorded) model(in *family.Input) (*models.Model, error) {
	if a.Steps.Build != nil {
		return a.Steps.Build(in)
	}
	model := models.New(in.Volumes)
	if a.NewFitter != nil {
		fitter, err := a.NewFitter(in.Acquisition, fit.Options{})
		if err != nil {
			return nil, err
		}
		model.Axis = fitter.Axis()
	}
	return model, nil
}

// Build refuses a model that is no longer the one that was fitted.
func (a *recorded) Build(_ context.Context, in *family.Input, now *result.Run) (none pipeline.Plan, err error) {
	model, err := a.model(in)
	if err != nil {
		return none, unbuilt(err)
	}
	a.candidates = model.Candidates()
	for _, m := range a.candidates {
		m.Exclude(in.Excluded...)
	}
	if a.inference != nil {
		if a.options, err = a.inference.Apply(in.Acquisition, a.candidates); err != nil {
			return none, unbuilt(err)
		}
		if _, chosen := a.saved.Run.Options["spatial-prior"]; !chosen {
			a.options.Field = prior.Gaussian // the result is older than the choice
		}
	}

	// Sidecars and defaults have just been read afresh, and must have come to the same.
	if err := now.Identify(&a.set, in.Journal); err != nil {
		return none, err
	}
	for name := range now.Options {
		if _, recorded := a.saved.Run.Options[name]; !recorded {
			delete(now.Options, name) // it is newer than the result
		}
	}
	if what := a.was.Differs(now); what != "" {
		return none, fmt.Errorf("the model would now differ in %s", what)
	}
	if a.Steps.Build != nil && a.saved.Run.Measured != model.Fingerprint() {
		return none, errors.New("the model would now fit other volumes")
	}
	return none, nil
}

// restore sets the options that were given or found from the data. It returns the part of the run
// that concerns the set.
func (r replay) restore(ctx context.Context, set *option.Set) (*result.Run, error) {
	was := &result.Run{Options: map[string]option.Record{}}
	was.Inputs = slices.DeleteFunc(slices.Clone(r.saved.Run.Inputs), func(in journal.File) bool {
		return in.Option != "data" && set.Find(in.Option) == nil
	})
	for _, o := range set.Options {
		name := o.Describe().Name
		record, ok := r.saved.Run.Options[name]
		o.Describe().Frozen = !ok || record.Source == option.Default // a later version may read more from the sidecars
		if !ok {
			if former := o.Describe().FormerText; former != "" {
				if err := o.Set(former); err != nil {
					return nil, err
				}
			}
			continue
		}
		was.Options[name] = record
		wasDefault := record.Source == option.Default && o.Describe().DefaultText != "" // which may have changed since
		if record.Source != option.Flag && record.Source != option.FromData && !wasDefault {
			continue
		}
		if i := slices.IndexFunc(was.Inputs, func(in journal.File) bool { return in.Option == name }); i >= 0 && record.Value[0] == '"' {
			path, err := r.find(ctx, was.Inputs[i])
			if err != nil {
				return nil, err
			}
			record.Value, _ = json.Marshal(path) // text cannot fail
		}
		if err := o.Restore(record); err != nil {
			return nil, err
		}
	}
	return was, nil
}
