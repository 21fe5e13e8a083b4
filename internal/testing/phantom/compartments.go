package phantom

import "math"

// ToftsCurve is the tissue concentration of the extended Tofts model. The plasma curve is linear
// between its samples, which are step minutes apart; rates are per minute.
func ToftsCurve(ktrans, ve, vp float64, plasma []float64, step float64) []float64 {
	tissue := compartments{fastest: ktrans / ve, slope: func(c state, artery float64) state {
		return state{outside: ktrans * (artery - c.outside) / ve}
	}}
	curve := make([]float64, len(plasma))
	for i, c := range tissue.solve(plasma, step) {
		curve[i] = vp*plasma[i] + ve*c.outside
	}
	return curve
}

// ExchangeCurve is like ToftsCurve, for the two-compartment exchange model.
func ExchangeCurve(fp, ps, ve, vp float64, plasma []float64, step float64) []float64 {
	tissue := compartments{fastest: (fp+ps)/vp + ps/ve, slope: func(c state, artery float64) state {
		crossing := ps * (c.capillary - c.outside)
		return state{capillary: (fp*(artery-c.capillary) - crossing) / vp, outside: crossing / ve}
	}}
	curve := make([]float64, len(plasma))
	for i, c := range tissue.solve(plasma, step) {
		curve[i] = vp*c.capillary + ve*c.outside
	}
	return curve
}

// state holds the concentrations in the capillary plasma and in the space outside the vessels.
type state struct{ capillary, outside float64 }

func (s state) plus(weight float64, other state) state {
	return state{s.capillary + weight*other.capillary, s.outside + weight*other.outside}
}

// compartments is a linear differential equation. It is integrated numerically so that it shares
// no convolution scheme with a fit.
type compartments struct {
	slope   func(c state, artery float64) state
	fastest float64 // no rate of the system is higher
}

// solve gives the state at each sample, starting empty. By linearity every frame is the same
// weighted sum of four responses, so only those need integrating.
func (m compartments) solve(plasma []float64, step float64) []state {
	ofCapillary, ofOutside := m.frame(state{capillary: 1}, 0, 0, step), m.frame(state{outside: 1}, 0, 0, step)
	ofStart, ofEnd := m.frame(state{}, 1, 0, step), m.frame(state{}, 0, 1, step)
	states := make([]state, len(plasma))
	for i := 1; i < len(states); i++ {
		last := states[i-1]
		states[i] = state{}.plus(last.capillary, ofCapillary).plus(last.outside, ofOutside).
			plus(plasma[i-1], ofStart).plus(plasma[i], ofEnd)
	}
	return states
}

// frame advances c by the classical Runge-Kutta method while the artery goes from start to end.
func (m compartments) frame(c state, start, end, duration float64) state {
	steps := max(16, math.Ceil(32*m.fastest*duration))
	h, rise := duration/steps, (end-start)/steps
	for i := range int(steps) {
		artery := start + float64(i)*rise
		k1 := m.slope(c, artery)
		k2 := m.slope(c.plus(h/2, k1), artery+rise/2)
		k3 := m.slope(c.plus(h/2, k2), artery+rise/2)
		k4 := m.slope(c.plus(h, k3), artery+rise)
		c = c.plus(h/6, k1).plus(h/3, k2).plus(h/3, k3).plus(h/6, k4)
	}
	return c
}
