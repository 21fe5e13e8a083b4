// Package catalog lists the models. A new model is a folder in internal/models and a line here.
package catalog

import (
	"strings"

	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models/asl/aslscan"
	"github.com/vbimage/vbimage/internal/models/dce/dcescan"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/models/formula"
	"github.com/vbimage/vbimage/internal/models/gpcurve"
	"github.com/vbimage/vbimage/internal/models/ir"
	"github.com/vbimage/vbimage/internal/models/linear"
	"github.com/vbimage/vbimage/internal/models/vfa"
	"github.com/vbimage/vbimage/internal/option"
)

// Families are the values of --model.
var Families = []family.Family{
	aslscan.Family,
	dcescan.Family,
	vfa.Family,
	ir.Family,
	linear.Basis,
	linear.Polynomial,
	formula.Family,
	gpcurve.Family,
}

// Find looks a family up by name, in any case.
func Find(name string) (family.Family, bool) {
	for _, f := range Families {
		if strings.EqualFold(f.Name, name) {
			return f, true
		}
	}
	return family.Family{}, false
}

// Names lists the families.
func Names() []string {
	names := make([]string, len(Families))
	for i, f := range Families {
		names[i] = f.Name
	}
	return names
}

// DeclareModel declares --model.
func DeclareModel(set *option.Set) *option.Option[string] {
	return option.Add(set, "model", option.Choice(Names()...).As("NAME"), "the model: "+strings.Join(Names(), ", "))
}

// DeclareFamily adds the options of a family, if there is one of that name.
func DeclareFamily(set *option.Set, name string) (steps family.Steps) {
	f, found := Find(name)
	if found {
		set.Group("Model " + f.Name)
		steps = f.Declare(set)
	}
	if steps.Reference == nil {
		steps.Reference = func(*family.Input) ([]float32, error) { return nil, nil }
	}
	if steps.Prepare == nil {
		steps.Prepare = func(*family.Input) error { return nil }
	}
	own := steps.Describe
	steps.Describe = func(in *family.Input) error {
		if !found {
			return nil
		}
		if err := fault.First(dataset.CheckLength(in.Path, in.Volumes), f.TakeColumns(set, in.Acquisition)); err != nil || own == nil {
			return err
		}
		return own(in)
	}
	return steps
}
