// Package formula is the model that a user types: arithmetic on t and named parameters.
package formula

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/report/prose"
)

// operation is an operator or a function.
type operation struct {
	name  string
	arity int
	apply func(x, y expr.Value) expr.Value
}

func function(name string, f func(expr.Value) expr.Value) operation {
	return operation{name, 1, func(x, _ expr.Value) expr.Value { return f(x) }}
}

var operations = []operation{
	{"+", 2, expr.Value.Add}, {"-", 2, expr.Value.Sub}, {"*", 2, expr.Value.Mul}, {"/", 2, expr.Value.Div}, {"^", 2, power},
	function("exp", exponential), function("log", expr.Value.Log),
	function("sqrt", func(x expr.Value) expr.Value { return awayFromZero(x, x.Sqrt()) }),
	function("sin", expr.Value.Sin), function("cos", expr.Value.Cos), function("abs", expr.Value.Abs),
	{"min", 2, expr.Value.Min}, {"max", 2, expr.Value.Max},
}

func find(name string) *operation {
	if i := slices.IndexFunc(operations, func(o operation) bool { return o.name == name }); i >= 0 {
		return &operations[i]
	}
	return nil
}

func functionNames() string {
	var names []string
	for _, o := range operations {
		if isLetter(rune(o.name[0])) {
			names = append(names, o.name)
		}
	}
	return strings.Join(names, ", ")
}

// exponential levels off far beyond any signal, so that 1/(1 + exp(x)) keeps a finite slope.
func exponential(x expr.Value) expr.Value {
	if _, known := x.Constant(); known {
		return x.Exp()
	}
	return x.AtMost(150).Exp()
}

// awayFromZero gives a root the value and slope 0 at 0, where max(t − onset, 0) rests.
func awayFromZero(x, root expr.Value) expr.Value { return expr.If(x, root, x.Graph().Const(0)) }

func power(base, exponent expr.Value) expr.Value {
	g := base.Graph()
	n, fixed := exponent.Constant()
	if x, ok := base.Constant(); ok && fixed {
		return g.Const(math.Pow(x, n))
	}
	if !fixed || n != math.Trunc(n) || math.Abs(n) > 1024 {
		return awayFromZero(base, exponent.Mul(base.Log()).Exp())
	}
	result := g.Const(1) // by squaring, which allows a negative base
	for left := int(math.Abs(n)); left > 0; left, base = left/2, base.Square() {
		if left%2 == 1 {
			result = result.Mul(base)
		}
	}
	if n < 0 {
		return result.Inverse()
	}
	return result
}

// New builds the model of a formula at some times. Its parameters have no priors yet.
func New(f *Formula, times []float64) (m *models.Model, err error) {
	m = models.New(len(times))
	m.Axis = models.Axis{Name: "t", Values: times}
	for _, name := range f.Names {
		m.Add(name, "", models.Param{Start: models.Grid{Over: models.OverPrior}})
	}
	m.AddSignal(func(i int) expr.Value {
		signal, broken := evaluate(m, f.root, times[i])
		if broken != nil && err == nil {
			err = f.fail(broken.column, "this has no finite value at t = %g", times[i]).Hint("change the formula or the times")
		}
		return signal
	})
	for _, p := range m.Params {
		if err == nil && !expr.DependsOn(p.Value, m.Signals()...) {
			err = fault.New("%s has no effect at any of the times", p.Name).Hint("take it out of the formula")
		}
	}
	return m, err
}

// evaluate also gives the first term that is known not to be finite, whatever the parameters.
func evaluate(m *models.Model, t *term, time float64) (value expr.Value, broken *term) {
	switch {
	case t.name == "t":
		return m.Const(time), nil
	case t.name != "":
		return m.Param(t.name).Value, nil
	case t.operation == nil:
		return m.Const(t.number), nil
	}
	var arguments [2]expr.Value
	for i, argument := range t.arguments {
		if arguments[i], broken = evaluate(m, argument, time); broken != nil {
			return arguments[i], broken
		}
	}
	value = t.operation.apply(arguments[0], arguments[1])
	if value.Finite().Is(0) || t.operation.name == "/" && arguments[1].Is(0) {
		return value, t
	}
	return value, nil
}

// maxWork limits the characters of a formula times its volumes, to which its code is proportional.
const maxWork = 2_000_000

// Family is --model formula.
var Family = family.Family{
	Name:    "formula",
	Summary: "a formula of t and named parameters, each with a --prior",
	Maps:    "Each name in the formula, other than t and pi, is a parameter and gets a map.",
	Examples: []string{
		"--formula 'a*exp(-r*t)' --times times.txt --prior a=100:100 --prior r=0.02:0.05",
		"--formula 'a^3*sin(b*t/50)+cos(a)/sqrt(2+b^2)+log(1+abs(b))*max(t/50-a,0)^1.5+min(a,b)' --times times.txt --prior a=1:1 --prior b=1:1",
	},
	Time: "times",
	Report: prose.Account{
		Title:   "Formula fit",
		Methods: func(m *prose.Methods) { m.Say("Each voxel's series was modelled as %s.", m.Text("formula")) },
	},
	Declare: func(set *option.Set) family.Steps {
		text := option.Add(set, "formula", option.Text, "the signal, from + - * / ^, brackets, pi and "+functionNames())
		times := option.Add(set, "times", option.Table, "the value of t for each volume")
		return family.FromAcquisition(func(in *family.Acquisition) (*models.Model, error) {
			if err := option.Require(text, times); err != nil {
				return nil, err
			}
			f, err := Parse(text.Value)
			if err != nil {
				return nil, fmt.Errorf("--formula: %w", err)
			}
			t, err := in.ReadTimes(times)
			if err != nil {
				return nil, err
			}
			if len(t)*len(f.text) > maxWork {
				return nil, fault.New("--formula: %d characters times %d volumes is more than the limit of %d", len(f.text), len(t), maxWork).
					Hint("shorten the formula")
			}
			model, err := New(f, t)
			if err != nil {
				return nil, fmt.Errorf("--formula: %w", err)
			}
			return model, nil
		})
	},
}
