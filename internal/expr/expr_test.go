package expr

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/integrate/quad"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/num/dual"

	"github.com/vbimage/vbimage/internal/lanes"
)

// twin is a formula beside its value and derivative in gonum's dual numbers.
type twin struct {
	Value
	want dual.Number
}

func choose(condition bool, yes, no dual.Number) dual.Number {
	if condition {
		return yes
	}
	return no
}

// grow makes a new formula from earlier ones. Every operation keeps values moderate.
func grow(rng *rand.Rand, pool []twin) twin {
	a, b, c := pool[rng.IntN(len(pool))], pool[rng.IntN(len(pool))], pool[rng.IntN(len(pool))]
	positive := twin{b.Square().Plus(1), dual.Add(dual.Mul(b.want, b.want), dual.Number{Real: 1})}
	apart := math.Abs(a.want.Real-b.want.Real) > 1e-6 // else rounding picks the branch
	switch pick := rng.IntN(15); {
	case pick == 0:
		return twin{a.Add(b.Value), dual.Add(a.want, b.want)}
	case pick == 1:
		return twin{a.Sub(b.Times(0.5)), dual.Sub(a.want, dual.Scale(0.5, b.want))}
	case pick == 2:
		return twin{a.Mul(b.Sin()).Add(c.Value), dual.Add(dual.Mul(a.want, dual.Sin(b.want)), c.want)}
	case pick == 3:
		return twin{c.Sub(a.Mul(b.Cos())), dual.Sub(c.want, dual.Mul(a.want, dual.Cos(b.want)))}
	case pick == 4:
		return twin{a.Div(positive.Value), dual.Mul(a.want, dual.Inv(positive.want))}
	case pick == 5:
		return twin{positive.Log(), dual.Log(positive.want)}
	case pick == 6:
		return twin{positive.Sqrt(), dual.Sqrt(positive.want)}
	case pick == 7:
		return twin{a.Sin().Exp(), dual.Exp(dual.Sin(a.want))}
	case pick == 8 && apart:
		return twin{a.Min(b.Value), choose(a.want.Real < b.want.Real, a.want, b.want)}
	case pick == 9 && apart:
		return twin{a.Max(b.Value), choose(a.want.Real > b.want.Real, a.want, b.want)}
	case pick == 10 && apart:
		return twin{If(a.Less(b.Value), c.Value, a.Value), choose(a.want.Real < b.want.Real, c.want, a.want)}
	case pick == 11 && apart:
		return twin{a.Sub(b.Value).Abs(), dual.Abs(dual.Sub(a.want, b.want))}
	case pick == 12:
		return twin{a.Anchor(), a.want}
	}
	return twin{a.From(0.25), dual.Sub(dual.Number{Real: 0.25}, a.want)}
}

// Random formulas exercise folding, hoisting, fusion, slot reuse and assignment in place.
func TestProgramsMatchDualNumbers(t *testing.T) {
	for seed := range uint64(300) {
		rng := rand.New(rand.NewPCG(seed, 0))
		g := NewGraph()
		variables := []Value{g.State(), g.State(), g.State(), g.Input(), g.Input()}
		pool := []twin{{g.Const(0), dual.Number{}}, {g.Const(1), dual.Number{Real: 1}}, {g.Const(-0.7), dual.Number{Real: -0.7}}}
		for _, v := range variables {
			pool = append(pool, twin{v, dual.Number{Real: rng.NormFloat64()}})
		}
		initial := pool[3:]
		initial[0].want.Emag = 1
		for range rng.IntN(60) {
			pool = append(pool, grow(rng, pool))
		}

		var stage Stage
		want := map[Value]float64{}
		for i := range 8 {
			from := pool[rng.IntN(len(pool))]
			if i < 3 {
				stage.Set(variables[i], from.Value)
				want[variables[i]] = from.want.Real
			}
			want[stage.Keep(from.Value)] = from.want.Real
			want[stage.Keep(from.Diff(variables[0]))] = from.want.Emag
		}
		program := g.Compile(stage)
		setup := g.Setup()
		for _, set := range lanes.Available() {
			first, second := g.NewMachine(set), g.NewMachine(set)
			for i, v := range variables {
				first.Vec(v)[3] = initial[i].want.Real
			}
			first.Run(setup)
			second.Adopt(5, first, 3, Carried(variables[:3], program))
			second.Run(program)
			for v, x := range want {
				if got := second.Vec(v)[5]; !(math.Abs(got-x) < 1e-9*(1+math.Abs(x))) {
					t.Fatalf("seed %d, %v kernels: got %v, want %v", seed, set, got, x)
				}
			}
		}
	}
}

// evaluate computes formulas of one input.
func evaluate(input Value, x float64, values ...Value) []float64 {
	var stage Stage
	kept := Each(len(values), func(i int) Value { return stage.Keep(values[i]) })
	program, setup := input.g.Compile(stage), input.g.Setup()
	sets := lanes.Available()
	m := input.g.NewMachine(sets[len(sets)-1])
	m.Vec(input).Fill(x)
	m.Run(setup)
	m.Run(program)
	results := make([]float64, len(values))
	for i, v := range m.Vecs(kept) {
		results[i] = v[0]
	}
	return results
}

func TestExpRelMatchesItsIntegral(t *testing.T) {
	for _, x := range []float64{-30, -1, -0.1001, -0.0999, -1e-9, 0, 1e-5, 0.0999, 0.1001, 4} {
		for n := 1; n <= 2; n++ {
			v := NewGraph().Input()
			for order, got := range evaluate(v, x, v.ExpRel(n), v.ExpRel(n).Diff(v)) {
				want := quad.Fixed(func(s float64) float64 {
					return math.Pow(s, float64(order)) * math.Pow(1-s, float64(n-1)) * math.Exp(s*x)
				}, 0, 1, 60, nil, 0)
				if !(math.Abs(got/want-1) < 1e-11) {
					t.Errorf("derivative %d of ExpRel(%d) at %v = %v, want %v", order, n, x, got, want)
				}
			}
		}
	}
}

func TestFactorsMatchGonum(t *testing.T) {
	const n = 5
	rng := rand.New(rand.NewPCG(3, 0))
	root := mat.NewDense(n, 2*n, nil)
	root.Apply(func(_, _ int, _ float64) float64 { return rng.NormFloat64() }, root)
	var dense mat.SymDense
	dense.SymOuterK(1, root)
	g := NewGraph()
	one := g.Input()
	s := NewSymmetric(n, func(i, j int) Value { return one.Times(dense.At(i, j)) })

	var inverse mat.Dense
	if err := inverse.Inverse(&dense); err != nil {
		t.Fatal(err)
	}
	for i, row := range s.Factor(nil).Inverse() {
		for j, got := range evaluate(one, 1, row...) {
			if !(math.Abs(got-inverse.At(i, j)) < 1e-12) {
				t.Errorf("inverse[%d][%d] = %v, want %v", i, j, got, inverse.At(i, j))
			}
		}
	}

	const out = 2
	ones := Each(n, func(int) Value { return one })
	free := Each(n, func(i int) Value { return one.Times(float64(i - out)).Abs().Above(0) })
	x := s.Factor(free).Solve(ones)
	if got := evaluate(one, 1, x[out])[0]; got != 0 {
		t.Errorf("the unknown that was left out is %v", got)
	}
	for i, got := range evaluate(one, 1, s.Apply(x)...) {
		if i != out && !(math.Abs(got-1) < 1e-12) {
			t.Errorf("equation %d gives %v, want 1", i, got)
		}
	}
}

func TestSteadyWorkLeavesTheLoop(t *testing.T) {
	g := NewGraph()
	x, y := g.State(), g.Input()
	var stage Stage
	stage.Set(x, x.Mul(y.Exp().Sqrt()).Add(y))
	if got := g.Compile(stage).Len(); got != 1 {
		t.Errorf("x·√exp(y) + y takes %d kernels in the loop, want 1", got)
	}
	if !DependsOn(y, x.Add(y.Exp())) || DependsOn(x, y.Exp(), x.Times(0)) {
		t.Error("DependsOn is wrong")
	}
}

func TestWhenZeroDropsTheTermsOfAnAmplitude(t *testing.T) {
	g := NewGraph()
	a, b, rate := g.State(), g.State(), g.State()
	decay := rate.Neg().Exp()
	signal := a.Mul(decay).Add(b.Mul(rate))
	if !signal.WhenZero([]Value{a, b}).Is(0) || signal.WhenZero([]Value{b}) != a.Mul(decay) || signal.WhenZero(nil) != signal {
		t.Error("a term is left whose amplitude is 0, or another is gone")
	}
	if decay.WhenZero([]Value{rate}) != decay {
		t.Error("a function of 0 was taken for 0")
	}
}
