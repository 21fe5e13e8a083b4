package vb

import (
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
)

// Linearisation holds, for each term of the noise model, the sums [J k]ᵀ·M·[J k]: J is the Jacobian
// on the fitted scale, k the residual, and M the term's matrix. Its last row is the residual's.
type Linearisation []expr.Symmetric

// Linearise expands the signal in some unknowns, about the parameters' current values. Those
// that are known to be 0 there need not be in the residual.
func (p *Problem) Linearise(unknowns []Unknown, zero ...expr.Value) Linearisation {
	// The rows are differentiated in the model's own coordinates. The chain rule from there to the
	// unknowns, and on to their fitted scale, is cheaper on the sums than on every row. So is any
	// factor that all the rows share.
	candidates := expr.Each(len(unknowns), func(i int) expr.Value { return unknowns[i].Value })
	var coordinates []expr.Value
	chain := make([][]expr.Value, len(unknowns)+1)
	for _, x := range append(candidates, p.Intermediates()...) {
		matters := slices.ContainsFunc(unknowns, func(u Unknown) bool { return !x.Diff(u.Value).Is(0) }) &&
			slices.ContainsFunc(p.Signals(), func(signal expr.Value) bool { return !signal.Partial(x).Is(0) })
		if matters {
			coordinates = append(coordinates, x)
		}
	}
	signals, rows := p.Signals(), map[expr.Value][]expr.Value{}
	common := expr.Each(len(coordinates), func(j int) expr.Value {
		factor, column := p.Common(expr.Each(len(signals), func(t int) expr.Value { return signals[t].Partial(coordinates[j]) }))
		for t, signal := range signals {
			rows[signal] = append(rows[signal][:j], column[t])
		}
		return factor
	})
	for i, u := range unknowns {
		chain[i] = expr.Each(len(coordinates), func(j int) expr.Value {
			return coordinates[j].Diff(u.Value).Mul(u.Transform.Slope(u.Value)).Mul(common[j])
		})
		chain[i] = append(chain[i], p.Const(0))
	}
	chain[len(unknowns)] = append(slices.Repeat([]expr.Value{p.Const(0)}, len(coordinates)), p.Const(1))

	terms := p.Noise.sums(func(data, signal expr.Value) []expr.Value {
		return append(slices.Clip(rows[signal]), data.SubTerms(signal.WhenZero(zero)))
	})
	for k, sums := range terms {
		applied := make([][]expr.Value, len(chain))
		for i := range chain {
			applied[i] = sums.Apply(chain[i])
		}
		terms[k] = expr.NewSymmetric(len(chain), func(i, j int) expr.Value { return p.Dot(chain[i], applied[j]) })
	}
	return terms
}

// Misfits is kᵀMk for each term.
func (l Linearisation) Misfits() []expr.Value {
	return expr.Each(len(l), func(k int) expr.Value { return l[k].At(len(l[k])-1, len(l[k])-1) })
}

// Traces is tr(covariance·JᵀMJ) for each term: the misfit that the posterior's spread adds.
func (l Linearisation) Traces(covariance expr.Symmetric) []expr.Value {
	return expr.Each(len(l), func(k int) expr.Value {
		g := l[k][0][0].Graph()
		diagonal, off := g.Const(0), g.Const(0)
		for i, row := range covariance {
			diagonal = diagonal.Add(row[i].Mul(l[k][i][i]))
			off = off.Add(g.Dot(row[:i], l[k][i][:i]))
		}
		return diagonal.Add(off.Times(2))
	})
}

// After is kᵀMk for each term after a step, as far as the signal is linear.
func (l Linearisation) After(step []expr.Value) []expr.Value {
	g := l[0][0][0].Graph()
	back := append(Scaled(step, -1), g.Const(1))
	return expr.Each(len(l), func(k int) expr.Value { return g.Dot(back, l[k].Apply(back)) })
}
