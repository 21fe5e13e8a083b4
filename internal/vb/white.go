package vb

import (
	"math"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/models"
)

// white is independent noise with one precision.
type white struct {
	precision
	cells   []cell
	scatter expr.Value // of repeats about their means
}

// cell stands for all the repeats of one measurement. Their mean, their count and their scatter
// give the same sums as the repeats themselves.
type cell struct {
	mean, signal expr.Value
	count        float64
}

func newWhite(model *models.Model, prior precisionPrior) *white {
	w := &white{precision: precision{prior, float64(len(model.Measurements))}, scatter: model.Const(0)}
	var signals []expr.Value
	repeats := map[expr.Value][]expr.Value{}
	for _, m := range model.Measurements {
		if repeats[m.Signal] == nil {
			signals = append(signals, m.Signal)
		}
		repeats[m.Signal] = append(repeats[m.Signal], m.Data)
	}
	for _, signal := range signals {
		data := repeats[signal]
		c := cell{mean: model.Sum(data).Times(1 / float64(len(data))), signal: signal, count: float64(len(data))}
		w.cells = append(w.cells, c)
		if len(data) > 1 {
			for _, d := range data {
				w.scatter = w.scatter.Add(d.Sub(c.mean).Square())
			}
		}
	}
	return w
}

func (w *white) sums(row rowFunc) linearisation {
	// Counts are relative to the first, so that equal counts cost nothing per row.
	unit := w.cells[0].count
	var total expr.Gram
	for _, c := range w.cells {
		x := row(c.mean, c.signal)
		x = expr.Each(len(x), func(i int) expr.Value { return x[i].Times(math.Sqrt(c.count / unit)) })
		total.Add(x, x)
	}
	n := len(total.Symmetric)
	sums := expr.NewSymmetric(n, func(i, j int) expr.Value { return total.Symmetric[i][j].Times(unit) })
	sums[n-1][n-1] = sums[n-1][n-1].Add(w.scatter)
	return linearisation{sums}
}

func (w *white) firstShares(unknowns int) []expr.Value {
	return []expr.Value{w.scatter.Graph().Const(min(float64(unknowns), w.n-1))}
}

func (w *white) infer(misfits, shares []expr.Value) (weights, precisions []expr.Value) {
	weights = []expr.Value{w.precision.infer(misfits[0], shares[0])}
	return weights, weights
}

func (w *white) logEvidence(misfits []expr.Value) expr.Value {
	return w.precision.logEvidence(misfits[0])
}

func (w *white) posterior(misfits []expr.Value) []noiseEstimate {
	return []noiseEstimate{w.estimate(misfits[0])}
}
