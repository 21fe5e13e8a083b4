package dce

import (
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/vbimage/vbimage/internal/expr"
)

// screenedKeps run from no washout to that of blood, per minute. A step between them shifts a curve by far
// less than a step of the delay's grid.
var screenedKeps = []float64{0, 0.1, 0.25, 0.5, 1, 2, 4, 8, 16, 40}

// unexplained is about the least sum of squares of a Tofts or Patlak model at each of some delays. At
// each of a few kep the model is linear. The regressions of the guesses would be quicker, but noise biases them.
func (o observed) unexplained(c Config, delays []float64) []expr.Value {
	keps := screenedKeps
	if c.Kinetics == Patlak {
		keps = keps[:1]
	}
	var curves [][]float64
	for _, delay := range delays {
		g := expr.NewGraph() // these are only numbers, which need not stay in the model's
		input := receive(c.Plasma, c.Frames, g.Const(delay))
		curves = append(curves, direction(input.level))
		for _, kep := range keps {
			curves = append(curves, direction(input.convolve(g.Const(kep))))
		}
	}
	along, each := expr.NewKnown(mat.NewDense(len(curves), len(o.conc), slices.Concat(curves...))).Times(o.conc), 1+len(keps)
	total := o.Dot(o.conc, o.conc)
	return expr.Each(len(delays), func(d int) expr.Value {
		return total.Sub(mostExplained(c.Kinetics, curves[d*each:], along[d*each:][:each]))
	})
}

// mostExplained takes the data's parts along the plasma curve, and then along that of the tissue at each kep.
func mostExplained(kinetics Kinetics, curves [][]float64, along []expr.Value) expr.Value {
	explained := along[0].Graph().Const(0)
	for k, tissue := range along[1:] {
		explained = explained.Max(tissue.AtLeast(0).Square())
		if cosine := floats.Dot(curves[0], curves[1+k]); kinetics != Tofts && cosine < 1 {
			// Outside Patlak's model neither weight is negative, which could pass for a later arrival.
			blood := along[0].Sub(tissue.Times(cosine))
			both := tissue.Square().Add(blood.Square().Times(1 / (1 - cosine*cosine)))
			if kinetics != Patlak {
				both = both.Mul(blood.Min(tissue.Sub(along[0].Times(cosine))).Above(0))
			}
			explained = explained.Max(both).Max(along[0].AtLeast(0).Square())
		}
	}
	return explained
}

// direction scales a known curve to unit length, unless it is all 0.
func direction(curve mixture) []float64 {
	numbers := curve.numbers()
	if length := floats.Norm(numbers, 2); length > 0 {
		floats.Scale(1/length, numbers)
	}
	return numbers
}
