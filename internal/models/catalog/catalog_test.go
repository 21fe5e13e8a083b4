package catalog_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/catalog"
	"github.com/vbimage/vbimage/internal/testing/testkit"
	"github.com/vbimage/vbimage/internal/voxel"
)

func TestEveryJacobianMatchesFiniteDifferences(t *testing.T) {
	testkit.New(t).ExampleFiles()
	for _, f := range catalog.Families {
		if len(f.Examples) == 0 {
			t.Errorf("%s has no example", f.Name)
		}
		for _, example := range f.Examples {
			t.Run(f.Name+" "+example, func(t *testing.T) {
				if model := testkit.Model(t, f.Name, example, [3]int{1, 1, lanes.Width}); model != nil {
					checkJacobian(t, model)
				}
			})
		}
	}
}

// checkJacobian gives each lane a random point near the prior mean.
func checkJacobian(t *testing.T, model *models.Model) {
	model.Close()
	var draw, evaluate expr.Stage
	uniform := model.States(len(model.Params))
	outputs := model.Signals()
	for _, d := range model.Derived {
		outputs = append(outputs, d.Value)
	}
	values := expr.Each(len(outputs), func(i int) expr.Value { return evaluate.Keep(outputs[i]) })
	slopes := make([][]expr.Value, len(model.Params))
	for j, p := range model.Params {
		lower, upper := p.Bounds()
		spread := p.Prior.SD.Min(p.Prior.Mean.Abs().Plus(1))
		lower, upper = p.Prior.Mean.Sub(spread).Max(lower), p.Prior.Mean.Add(spread).Min(upper)
		draw.Set(p.Value, lower.Add(upper.Sub(lower).Mul(uniform[j])))
		slopes[j] = expr.Each(len(outputs), func(i int) expr.Value { return evaluate.Keep(outputs[i].Diff(p.Value)) })
	}
	drawing, evaluating, setup := model.Compile(draw), model.Compile(evaluate), model.Setup()

	for _, set := range lanes.Available() {
		machine, rng := model.NewMachine(set), rand.New(rand.NewPCG(7, 0))
		for _, vec := range machine.Vecs(append(uniform, model.Volumes...)) {
			for lane := range vec {
				vec[lane] = 0.05 + 0.9*rng.Float64()
			}
		}
		model.NewLoader(machine).Maps(voxel.All(lanes.Width))
		machine.Run(setup)
		machine.Run(drawing)
		at := func(p *models.Param, shift float64, variables []expr.Value) (result []lanes.Vec) {
			saved := *machine.Vec(p.Value)
			for lane := range saved {
				machine.Vec(p.Value)[lane] += shift
			}
			machine.Run(evaluating)
			*machine.Vec(p.Value) = saved
			for _, vec := range machine.Vecs(variables) {
				result = append(result, *vec)
			}
			return result
		}
		const h = 1e-7
		for j, p := range model.Params {
			above, below, largest := at(p, h, values), at(p, -h, values), 0.0
			for i, slope := range at(p, 0, slopes[j]) {
				for lane, got := range slope {
					want := (above[i][lane] - below[i][lane]) / (2 * h)
					largest = max(largest, math.Abs(want))
					if !(math.Abs(got-want) < 1e-5*(math.Abs(want)+math.Abs(above[i][lane])+0.01)) {
						t.Fatalf("%v kernels: ∂ output %d/∂%s at %v = %v, finite differences give %v", set, i, p.Name, machine.Vec(p.Value)[lane], got, want)
					}
				}
			}
			if largest == 0 {
				t.Errorf("nothing depends on %s", p.Name)
			}
		}
	}
}

func TestEveryModelPutsItselfIntoWords(t *testing.T) {
	testkit.New(t).ExampleFiles()
	for _, f := range catalog.Families {
		if f.Report.Title == "" || f.Report.Methods == nil {
			t.Errorf("%s has no title or no methods for the report", f.Name)
		}
		for _, example := range f.Examples {
			model := testkit.Model(t, f.Name, example, [3]int{1, 1, lanes.Width})
			if model == nil || f.Report.Meanings == nil { // its user names the parameters
				continue
			}
			names := model.Names()
			for _, d := range model.Derived {
				names = append(names, d.Name)
			}
			for _, name := range names {
				if f.Report.Meaning(name) == "" {
					t.Errorf("%s does not say what %s means", f.Name, name)
				}
			}
		}
	}
}
