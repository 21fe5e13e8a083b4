package vb

import (
	"math"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/models"
)

// white is independent noise, with a precision for each group of measurements.
type white struct {
	precisions
	cells   []*cell
	scatter []expr.Value // by group: of repeats about their means
}

// cell stands for all the repeats of one signal in one group. Their weighted mean, their total
// weight and their scatter give the same sums as the repeats themselves.
type cell struct {
	group         int
	signal, mean  expr.Value
	weight        float64
	data, weights []expr.Value
}

func newWhite(model *models.Model, prior precision, noise Noise) *white {
	type key struct {
		group  int
		signal expr.Value
	}
	w, cells := &white{}, map[key]*cell{}
	for i, m := range model.Measurements {
		if m.Excluded {
			continue
		}
		k, variance := key{signal: m.Signal}, 1.0
		if noise.Groups != nil {
			k.group = noise.Groups[i]
		}
		if noise.Variances != nil {
			variance = noise.Variances[i]
		}
		for len(w.precisions) <= k.group {
			w.precisions, w.scatter = append(w.precisions, prior), append(w.scatter, model.Const(0))
		}
		w.precisions[k.group].n++
		w.precisions[k.group].logDet += math.Log(variance)
		if cells[k] == nil {
			cells[k] = &cell{group: k.group, signal: m.Signal}
			w.cells = append(w.cells, cells[k])
		}
		c := cells[k]
		c.data, c.weights, c.weight = append(c.data, m.Data), append(c.weights, model.Const(1/variance)), c.weight+1/variance
	}
	for _, c := range w.cells {
		c.mean = c.data[0]
		if len(c.data) > 1 {
			c.mean = model.Dot(c.data, c.weights).Times(1 / c.weight)
			for i, d := range c.data {
				w.scatter[c.group] = w.scatter[c.group].Add(d.Sub(c.mean).Square().Mul(c.weights[i]))
			}
		}
	}
	return w
}

// usualWeight is the one that most cells have. Weights are relative to it, so those cost nothing per row.
func (w *white) usualWeight() (usual float64) {
	cells := map[float64]int{}
	for _, c := range w.cells {
		if cells[c.weight]++; cells[c.weight] > cells[usual] {
			usual = c.weight
		}
	}
	return usual
}

func (w *white) sums(row rowFunc) Linearisation {
	unit := w.usualWeight()
	totals := make([]expr.Gram, len(w.precisions))
	for _, c := range w.cells {
		x := Scaled(row(c.mean, c.signal), math.Sqrt(c.weight/unit))
		totals[c.group].Add(x)
	}
	terms := make(Linearisation, len(totals))
	for k := range totals {
		total := totals[k].Total()
		n := len(total)
		terms[k] = expr.NewSymmetric(n, func(i, j int) expr.Value { return total[i][j].Times(unit) })
		terms[k][n-1][n-1] = terms[k][n-1][n-1].Add(w.scatter[k])
	}
	return terms
}

func (w *white) Ceiling() expr.Value {
	if w.scatter[0].Is(0) {
		return expr.Value{}
	}
	return w.LogEvidence(w.scatter)
}
