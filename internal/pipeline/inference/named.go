package inference

import (
	"fmt"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Values reads an option that must give each of a model's parameters a number or a map.
func Values(in *family.Acquisition, model *models.Model, o *option.Option[[]option.Named[option.Field]]) ([]voxel.Field, error) {
	values, missing := make([]voxel.Field, len(model.Params)), model.Names()
	err := eachNamed([]*models.Model{model}, o.Name, o.Value, func(_ *models.Model, p *models.Param, value option.Field) (err error) {
		missing = slices.DeleteFunc(missing, func(name string) bool { return name == p.Name })
		values[slices.Index(model.Params, p)], err = readField(in, o.Name, p, value)
		return err
	})
	if err == nil && len(missing) > 0 {
		err = fault.New("no value for %s", strings.Join(missing, ", ")).
			Hint("add --%s %s=NUMBER or --%[1]s %[2]s=MAP for each", o.Name, missing[0])
	}
	return values, err
}

// eachNamed applies each NAME=VALUE of a flag to that parameter, in every model that has it.
func eachNamed[T any](candidates []*models.Model, flag string, values []option.Named[T], apply func(*models.Model, *models.Param, T) error) error {
	var all []string
	for _, m := range candidates {
		all = append(all, slices.DeleteFunc(m.Names(), func(name string) bool { return slices.Contains(all, name) })...)
	}
	for i, value := range values {
		if slices.ContainsFunc(candidates[len(candidates)-1].Derived, func(q models.Quantity) bool { return q.Name == value.Name }) {
			return fault.New("--%s: %s is derived, and not fitted", flag, value.Name).
				Hint("the fitted parameters are %s; --help shows whether an option fits %s itself", strings.Join(all, ", "), value.Name)
		}
		if !slices.Contains(all, value.Name) {
			return fault.New("--%s: this model has no parameter %q", flag, value.Name).
				Hint("its parameters are %s", strings.Join(all, ", "))
		}
		if slices.ContainsFunc(values[:i], func(earlier option.Named[T]) bool { return earlier.Name == value.Name }) {
			return fault.New("--%s names %s twice", flag, value.Name).Hint("give each parameter once")
		}
		for _, m := range candidates {
			if p := m.Param(value.Name); p != nil {
				if err := apply(m, p, value.Value); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// inUnit converts an amount to a parameter's unit. No parameter in seconds comes near a minute.
func inUnit(flag string, p *models.Param, amount option.Amount) (float64, error) {
	x, err := amount.In(p.Unit)
	if err == nil && p.Unit == "s" && x > 60 {
		err = fault.New("%g seconds looks like milliseconds", x).Hint("write %gms", x)
	}
	if err != nil {
		return 0, fmt.Errorf("--%s %s: %w", flag, p.Name, err)
	}
	return x, nil
}

// readField gives a parameter's value as a number or a map.
func readField(in *family.Acquisition, flag string, p *models.Param, value option.Field) (field voxel.Field, err error) {
	if value.File == "" {
		field.Number, err = inUnit(flag, p, value.Amount)
		return field, err
	}
	if p.Unit == "s" {
		return in.Measured(flag, value, family.Range{Lo: 0, Hi: 60, Mistaken: "milliseconds", Factor: 1000})
	}
	return in.Field(flag, value)
}
