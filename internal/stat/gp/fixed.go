package gp

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

// fixedColumns gives orthogonal columns of unit SD that span the fixed effects, and then the
// intercept. Their readouts lead back to the design's own columns. Equal priors on these are
// Zellner's g-prior, which is the same however the design is coded. On the design's own columns
// they would crush the large, opposed effects of correlated ones, such as age and its square.
func (m *Model) fixedColumns() []column {
	var sorted [][]float64
	for _, values := range m.design.Fixed {
		sorted = append(sorted, m.sorted(values))
	}
	columns, _ := orthogonalise(sorted, m.outputs)
	intercept := column{part: interceptPart, x: slices.Repeat([]float64{1}, len(m.order)), readout: make([]float64, m.outputs)}
	intercept.readout[0] = 1
	if m.design.Smooth != nil && m.design.Smooth.WithIntercept {
		floats.AddConst(1, intercept.readout[m.effects:])
	}
	return append(columns, intercept)
}

// Unexplained gives the share of each column's SD that the columns before it do not account for.
func Unexplained(fixed [][]float64) []float64 {
	_, left := orthogonalise(fixed, 1+len(fixed))
	return left
}

// orthogonalise is Gram and Schmidt's process.
func orthogonalise(fixed [][]float64, outputs int) (columns []column, left []float64) {
	for j, values := range fixed {
		c, n := column{part: effectPart, x: slices.Clone(values), readout: make([]float64, outputs)}, float64(len(values))
		mean, sd := stat.PopMeanStdDev(values, nil)
		floats.AddConst(-mean, c.x)
		c.readout[0], c.readout[1+j] = -mean, 1
		for _, axis := range columns {
			along := floats.Dot(c.x, axis.x) / n
			floats.AddScaled(c.x, -along, axis.x)
			floats.AddScaled(c.readout, -along, axis.readout)
		}
		rest := floats.Norm(c.x, 2) / math.Sqrt(n)
		floats.Scale(1/rest, c.x)
		floats.Scale(1/rest, c.readout)
		columns, left = append(columns, c), append(left, rest/sd)
	}
	return columns, left
}
