package inference

import (
	"fmt"
	"math"
	"strings"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

// setStarts starts the parameters from the maps of --init.
func (o Options) setStarts(in *family.Acquisition, candidates []*models.Model) error {
	if !o.init.Known() {
		return nil
	}
	saved, err := result.Open(o.init.Value)
	if err != nil {
		return fmt.Errorf("--%s: %w", o.init.Name, err)
	}
	if saved.Run.Curves != nil || in.Names != nil {
		return fault.New("--%s takes the maps of an image, and cannot be used with a table of curves", o.init.Name).Hint("leave it out")
	}
	read := func(name string) ([]float32, error) {
		file, _ := saved.File(name)
		return in.Map(o.init.Name, saved.Path(file))
	}
	var status []float32
	for _, m := range candidates {
		for _, p := range m.Params {
			if _, ok := saved.File("mean_" + p.Name); !ok {
				continue
			}
			if status == nil {
				if status, err = read("status"); err != nil {
					return err
				}
			}
			means, err := read("mean_" + p.Name)
			if err != nil {
				return err
			}
			for at, s := range status {
				if !vb.Status(s).HasEstimate() {
					means[at] = float32(math.NaN())
				}
			}
			m.Starts.Set(models.Given, p, m.Optional(means))
		}
	}
	if status == nil {
		return fault.New("--%s: %s has none of this model's parameters", o.init.Name, o.init.Value).Hint("give a fit of a related model")
	}
	return nil
}

// mvnOptions start a fit from a finalMVN, which does not name its parameters.
type mvnOptions struct {
	file  *option.Option[string]
	names *option.Option[[]string]
	hold  *option.Option[bool]
}

func declareMVN(set *option.Set) mvnOptions {
	return mvnOptions{
		file:  option.Add(set, result.MVNOption, option.File, "start from the means in a finalMVN image, from Fabber or --save mvn"),
		names: option.Add(set, "init-names", option.List(option.Text), "the parameters of --init-mvn in order; - skips one, and log(NAME) or -logit(NAME) gives its scale in the file"),
		hold:  option.Add(set, "init-hold", option.Switch, "hold those parameters at the means of --init-mvn"),
	}
}

func (o mvnOptions) setStarts(in *family.Acquisition, candidates []*models.Model) error {
	if !o.file.Known() && !o.names.Known() && !o.hold.Value {
		return nil
	}
	if err := option.Require(o.file, o.names); err != nil {
		return err
	}
	means, err := in.MVNMeans(o.file.Name, o.file.Value, len(o.names.Value))
	if err != nil {
		return err
	}
	var starts []option.Named[storedMeans]
	for i, word := range o.names.Value {
		if name, toPhysical := cutScale(word); name != "-" {
			starts = append(starts, option.Named[storedMeans]{Name: name, Value: storedMeans{means[i], toPhysical}})
		}
	}
	return eachNamed(candidates, o.names.Name, starts, func(m *models.Model, p *models.Param, start storedMeans) error {
		if o.hold.Value {
			p.Fixed = start.toPhysical(m.Known(voxel.Field{Map: start.values}))
		} else {
			m.Starts.Set(models.Given, p, start.toPhysical(m.Optional(start.values)))
		}
		return nil
	})
}

type storedMeans struct {
	values     []float32
	toPhysical func(expr.Value) expr.Value
}

// cutScale reads a word of --init-names.
func cutScale(word string) (name string, toPhysical func(expr.Value) expr.Value) {
	switch scale, name, _ := strings.Cut(strings.TrimSuffix(word, ")"), "("); scale {
	case "log":
		if name != "" {
			return name, models.Log.ToPhysical
		}
	case "-logit":
		return name, func(u expr.Value) expr.Value { return models.Logit.ToPhysical(u.Neg()) }
	}
	return word, models.Identity.ToPhysical
}
