package testkit

import (
	"cmp"
	"math"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/catalog"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/pipeline/inference"
	"github.com/vbimage/vbimage/internal/testing/expect"
)

// ExampleVolumes is the length of the files that the families' examples may name.
const ExampleVolumes = 48

// ExampleFiles writes those files.
func (d *Dir) ExampleFiles() {
	times, curve := make([]float64, ExampleVolumes), make([]float64, ExampleVolumes)
	for i := range times {
		times[i] = 4*float64(i) + math.Sin(float64(i))
		curve[i] = 0.2 + 6*math.Exp(-math.Pow(float64(i-8)/2, 2)) + float64(i)/(float64(i)+10)
	}
	d.Columns("design.txt", times, curve)
	d.Columns("times.txt", times)
	d.Columns("aif.txt", curve)
}

// Model builds a family's model and its priors from flags, for a grid of some shape. It gives nil for a
// family without a formula.
func Model(t testing.TB, name, flags string, shape [3]int) *models.Model {
	t.Helper()
	var err error
	for _, length := range []int{0, ExampleVolumes} { // the options decide the length, if they can
		set := &option.Set{}
		steps, priors := catalog.DeclareFamily(set, name), inference.Declare(set)
		if steps.Build == nil {
			return nil
		}
		for _, setting := range strings.Split(" "+flags, " --")[1:] {
			flag, value, _ := strings.Cut(setting, " ")
			expect.NoError(t, set.Find(flag).Set(cmp.Or(strings.Trim(value, "'"), "true")))
		}
		in := family.Simulation(t.Context(), nifti.NewGrid(shape, [3]float64{1, 1, 1}), length)
		var model *models.Model
		if model, err = steps.Model(in); err == nil {
			_, err = priors.Apply(in.Acquisition, model.Candidates())
			expect.NoError(t, err)
			return model
		}
	}
	t.Fatal(err)
	return nil
}
