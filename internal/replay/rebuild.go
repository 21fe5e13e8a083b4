package replay

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/setup"
	"github.com/vbimage/vbimage/internal/vb"
)

// build gives the family's model. Without a formula, that has only the volumes and their axis.
func (r replay) build(family *setup.Model, scan *input.Scan) (*models.Model, error) {
	mask := make([]float32, scan.Grid.Voxels())
	r.saved.Index.Scatter(mask, slices.Repeat([]float32{1}, len(r.saved.Index)))
	scan.Budget = 0
	if err := scan.Restrict(mask); err != nil {
		return nil, err
	}
	if family.Build != nil {
		return family.Build(scan)
	}
	model := models.New(scan.Volumes)
	if family.Fitter != nil {
		fitter, err := family.Fitter(scan, vb.Options{})
		if err != nil {
			return nil, err
		}
		model.Axis = fitter.Axis()
	}
	return model, nil
}

// rebuild gives the model and its rivals, if they are still those that were fitted.
func (r replay) rebuild(ctx context.Context, scan *input.Scan) (rivals []*models.Model, err error) {
	run, set, family := r.saved.Run, &option.Set{}, &setup.Model{}
	family.DeclareFamily(set, run.Model)
	exclusion := setup.DeclareExclusion(set)
	was, err := r.restore(ctx, set)
	if err = errors.Join(err, exclusion.Apply(scan)); err != nil {
		return nil, err
	}
	model, err := r.build(family, scan)
	if err != nil {
		return nil, fmt.Errorf("the model cannot be built again: %s", fault.FirstLine(err))
	}
	rivals = append([]*models.Model{model}, model.Rivals...)
	for _, m := range rivals {
		m.Exclude(scan.Excluded...)
	}

	// Sidecars and defaults have just been read afresh, and must have come to the same.
	var now result.Run
	if now.Options, err = set.Records(); err != nil {
		return nil, err
	}
	if now.Inputs, err = scan.Files(); err != nil {
		return nil, err
	}
	for name := range now.Options {
		if _, recorded := run.Options[name]; !recorded {
			delete(now.Options, name) // it is newer than the result
		}
	}
	if what := was.Differs(&now); what != "" {
		return nil, fmt.Errorf("the model would now differ in %s", what)
	}
	if family.Build != nil && run.Measured != model.Fingerprint() {
		return nil, errors.New("the model would now fit other volumes")
	}
	return rivals, nil
}

// restore sets the options that were given or found from the data. It returns the part of the run
// that concerns the set.
func (r replay) restore(ctx context.Context, set *option.Set) (*result.Run, error) {
	was := &result.Run{Options: map[string]option.Record{}}
	was.Inputs = slices.DeleteFunc(slices.Clone(r.saved.Run.Inputs), func(in input.File) bool {
		return in.Option != "data" && set.Find(in.Option) == nil
	})
	for _, o := range set.Options {
		name := o.Describe().Name
		record, ok := r.saved.Run.Options[name]
		if !ok {
			continue
		}
		was.Options[name] = record
		if record.Source != option.Flag && record.Source != option.FromData {
			continue
		}
		if i := slices.IndexFunc(was.Inputs, func(in input.File) bool { return in.Option == name }); i >= 0 && record.Value[0] == '"' {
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
