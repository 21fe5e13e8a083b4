package main

import "math"

// kernel is all that package lanes needs to know of one: its constant, its operands, its loop in Go and its
// assembly for every instruction set are made from this.
type kernel struct {
	name, doc string
	formula   string              // one lane in Go, of the slots A, B and C and the number K
	body      func(emitter) value // the same in vector operations
}

// kernels are in order of how often a fit runs them.
var kernels = []kernel{
	{"Fma", "A·B + C", "A*B + C", func(e emitter) value { return e.addProduct(e.clone(e.c()), e.a(), e.b()) }},
	{"Mul", "A·B", "A * B", binary(multiply)},
	{"FmaK", "A·K + C", "A*K + C", func(e emitter) value { return e.multiplyAdd(e.a(), e.k(), e.c()) }},
	{"MulK", "A·K", "A * K", func(e emitter) value { return e.apply(multiply, e.k(), e.slot(fieldA)) }},
	{"Add", "A + B", "A + B", binary(add)},
	{"Sub", "A − B", "A - B", binary(subtract)},
	{"Fnma", "C − A·B", "C - A*B", func(e emitter) value { return e.subtractProduct(e.clone(e.c()), e.a(), e.b()) }},
	{"AddK", "A + K", "A + K", func(e emitter) value { return e.apply(add, e.k(), e.slot(fieldA)) }},
	{"If", "B if A ≠ 0, else C", "pick(A != 0, B, C)", func(e emitter) value {
		return e.choose(notEqual, e.number(0), e.slot(fieldA), e.b(), e.clone(e.c()))
	}},
	{"Less", "1 if A < B, else 0", "pick(A < B, 1, 0)", func(e emitter) value { return e.choose(less, e.a(), e.b(), e.number(1), e.number(0)) }},
	{"Min", "A if A < B, else B", "pick(A < B, A, B)", binary(minimum)},
	{"Max", "A if A > B, else B", "pick(A > B, A, B)", binary(maximum)},
	{"Div", "A / B", "A / B", binary(divide)},
	{"Abs", "|A|", "math.Abs(A)", func(e emitter) value { return e.apply(and, e.bits(1<<63-1), e.slot(fieldA)) }},
	{"Copy", "A", "A", emitter.a},
	{"Floor", "the largest integer that is not above A", "math.Floor(A)", func(e emitter) value { return e.floor(e.a()) }},
	{"Sqrt", "√A", "math.Sqrt(A)", func(e emitter) value { return e.sqrt(e.a()) }},
	{"Exp", "exp A; in assembly, 0 below −708.7 and +Inf above 709.4", "math.Exp(A)", exp},
	{"Log", "ln A; in assembly, −Inf for a subnormal A", "math.Log(A)", logarithm},
	{"Sin", "sin A; in assembly, NaN beyond ±1e12", "math.Sin(A)", func(e emitter) value { return sine(e, 0) }},
	{"Cos", "cos A; in assembly, NaN beyond ±1e12", "math.Cos(A)", func(e emitter) value { return sine(e, 0.5) }},
}

func binary(op operation) func(emitter) value {
	return func(e emitter) value { return e.apply(op, e.a(), e.b()) }
}

// Adding rounder leaves the nearest integer in the low bits of the mantissa.
const rounder = 3 << 51

// subtractMultiple takes n·constant from x. The constant comes as its nearest float64 and the
// remainder, which keeps the small difference accurate.
func subtractMultiple(e emitter, x, n value, nearest, remainder float64) value {
	x = e.subtractProduct(x, n, e.number(nearest))
	return e.subtractProduct(x, n, e.number(remainder))
}

func inverseFactorial(n int) float64 {
	product := 1.0
	for i := 2; i <= n; i++ {
		product *= float64(i)
	}
	return 1 / product
}

// exp is 2ⁿ·exp(r) with |r| ≤ ln 2 / 2, where Taylor's series is exact to rounding at degree 13.
func exp(e emitter) value {
	const nearest = 0x1.62e42fefa39efp-1
	// The clamp keeps the biased exponent within 0 to 2047, whose ends mean 0 and +Inf. A NaN
	// passes through, because it is the second operand.
	x := e.apply(minimum, e.number(710), e.apply(maximum, e.number(-709), e.slot(fieldA)))
	biased := e.addProduct(e.clone(e.number(rounder+1023)), x, e.number(math.Log2E))
	n := e.apply(subtract, biased, e.number(rounder+1023))
	r := subtractMultiple(e, x, n, nearest, math.Ln2-nearest)
	return e.apply(multiply, e.polynomial(r, 13, inverseFactorial), e.shiftLeft(biased, 52))
}

// logarithm is n·ln 2 + 2·atanh((m−1)/(m+1)), where A = 2ⁿ·m and √½ ≤ m < √2.
func logarithm(e emitter) value {
	rootHalf := math.Float64bits(math.Sqrt2 / 2)
	moved := e.apply(addBits, e.bits(math.Float64bits(1)-rootHalf), e.slot(fieldA))
	n := e.apply(or, e.shiftRight(moved, 52), e.number(1<<52))
	n = e.apply(subtract, n, e.number(1<<52+1023))
	m := e.apply(addBits, e.apply(and, moved, e.bits(1<<52-1)), e.bits(rootHalf))
	one := e.number(1)
	s := e.apply(divide, e.apply(subtract, m, one), e.apply(add, m, one))
	series := e.polynomial(e.apply(multiply, s, s), 9, func(i int) float64 { return 2 / float64(2*i+1) })
	y := e.addProduct(e.apply(multiply, series, s), n, e.number(math.Ln2))

	x := e.a()
	y = e.choose(less, x, e.number(math.Inf(1)), y, x)
	y = e.choose(less, x, e.number(0x1p-1022), e.number(math.Inf(-1)), y)
	return e.choose(less, x, e.number(0), e.number(math.NaN()), y)
}

// sine is sin(A + phase·π) = ±sin r, with |r| ≤ π/2 and the sign from the parity of the half turns.
func sine(e emitter, phase float64) value {
	const nearest = 0x1.921fb54442d18p+1
	x := e.a()
	x = e.choose(less, e.apply(and, x, e.bits(1<<63-1)), e.number(1e12), x, e.number(math.NaN()))
	turns := e.addProduct(e.clone(e.number(phase)), x, e.number(1/math.Pi))
	rounded := e.apply(add, turns, e.number(rounder))
	n := e.apply(subtract, e.apply(subtract, rounded, e.number(rounder)), e.number(phase))
	r := e.apply(xor, subtractMultiple(e, x, n, nearest, math.Pi-nearest), e.shiftLeft(rounded, 63))
	series := e.polynomial(e.apply(multiply, r, r), 10, func(i int) float64 {
		return float64(1-i%2*2) * inverseFactorial(2*i+1)
	})
	return e.apply(multiply, series, r)
}
