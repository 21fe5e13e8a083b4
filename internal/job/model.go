package job

import (
	"strings"

	"github.com/vbimage/vbimage/internal/catalog"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/option"
)

// modelOptions are --model and the options of the family that it names.
type modelOptions struct {
	name  *option.Option[string]
	build input.Builder
}

func declareModel(set *option.Set) *modelOptions {
	return &modelOptions{name: option.Add(set, "model", option.Choice(catalog.Names()...).As("NAME"),
		"the model: "+strings.Join(catalog.Names(), ", "))}
}

// declareFamily adds the options of a family, if there is one of that name.
func (o *modelOptions) declareFamily(set *option.Set, name string) {
	if family, ok := catalog.Find(name); ok {
		set.Group("Model " + family.Name)
		o.build = family.Declare(set)
	}
}

// eachNamed finds the parameter of each NAME=VALUE of an option, and applies the value.
func eachNamed[T any](model *models.Model, o *option.Option[[]option.Named[T]], apply func(*models.Param, T) error) error {
	seen := map[string]bool{}
	for _, named := range o.Value {
		param, err := findParam(model, o.Name, named.Name)
		if err != nil {
			return err
		}
		if seen[named.Name] {
			return fault.New("--%s names %s twice", o.Name, named.Name).Hint("give each parameter once")
		}
		seen[named.Name] = true
		if err := apply(param, named.Value); err != nil {
			return err
		}
	}
	return nil
}

func findParam(model *models.Model, flag, name string) (*models.Param, error) {
	if param := model.Param(name); param != nil {
		return param, nil
	}
	return nil, fault.New("--%s: this model has no parameter %q", flag, name).
		Hint("its parameters are %s", strings.Join(model.Names(), ", "))
}
