// Package catalog lists the models. A new model is a folder in internal/models and a line here.
package catalog

import (
	"strings"

	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/models/asl"
	"github.com/vbimage/vbimage/internal/models/dce"
	"github.com/vbimage/vbimage/internal/models/formula"
	"github.com/vbimage/vbimage/internal/models/gpcurve"
	"github.com/vbimage/vbimage/internal/models/linear"
	"github.com/vbimage/vbimage/internal/models/vfa"
)

// Families are the values of --model.
var Families = []input.Family{
	asl.Family,
	dce.Family,
	vfa.Family,
	linear.Basis,
	linear.Polynomial,
	formula.Family,
	gpcurve.Family,
}

// Find looks a family up by name, in any case.
func Find(name string) (input.Family, bool) {
	for _, f := range Families {
		if strings.EqualFold(f.Name, name) {
			return f, true
		}
	}
	return input.Family{}, false
}

// Names lists the families.
func Names() []string {
	names := make([]string, len(Families))
	for i, f := range Families {
		names[i] = f.Name
	}
	return names
}
