package expr

// Sum adds the values; it is 0 for none.
func (g *Graph) Sum(values []Value) Value {
	sum := g.Const(0)
	for _, v := range values {
		sum = sum.Add(v)
	}
	return sum
}

// Dot is Σ x[i]·y[i].
func (g *Graph) Dot(x, y []Value) Value {
	sum := g.Const(0)
	for i := range x {
		sum = sum.Add(x[i].Mul(y[i]))
	}
	return sum
}

// Each applies f to the numbers from 0 to n−1.
func Each(n int, f func(i int) Value) []Value {
	values := make([]Value, n)
	for i := range values {
		values[i] = f(i)
	}
	return values
}

// ExpRel is eᵛ without its first n Taylor terms, divided by vⁿ: (eᵛ − 1)/v for n = 1, and
// (eᵛ − 1 − v)/v² for n = 2. It and its derivative stay accurate as v passes through 0.
func (v Value) ExpRel(n int) Value {
	const (
		small = 0.1
		terms = 9
	)
	direct, coefficient := v.Exp(), 1.0
	for i := 1; i <= n; i++ {
		direct = direct.Plus(-coefficient).Mul(v.Inverse())
		coefficient /= float64(i)
	}
	var coefficients [terms]float64
	for i := range coefficients {
		coefficients[i] = coefficient
		coefficient /= float64(n + i + 1)
	}
	series := v.g.Const(0)
	for i := terms - 1; i >= 0; i-- {
		series = series.Mul(v).Plus(coefficients[i])
	}
	return If(v.Abs().Below(small), series, direct)
}
