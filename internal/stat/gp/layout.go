package gp

import (
	"slices"

	"gonum.org/v1/gonum/floats"
)

// column is one coefficient's column of the design. It is 0 outside a run of rows.
type column struct {
	part    part
	lo      int
	x       []float64
	readout []float64 // the coefficient's share in each output; nil if it has none

	ties []int // the later columns that it is not orthogonal to
	at   int   // where its row of a matrix starts
}

func (c *column) hi() int { return c.lo + len(c.x) }

// row is the column's part of a symmetric matrix: the diagonal entry, and one for each tie.
func (c *column) row(matrix []float64) []float64 { return matrix[c.at : c.at+1+len(c.ties)] }

// layout is a design whose Gram matrix is an arrow: blocks that are orthogonal to each other, and
// then dense columns, which end with the fixed ones. Eliminating the blocks first is Woodbury's
// identity. It fills no zero, so the work is linear in the number of blocks. It also means that a
// tie's own ties are the ones that follow it, so that all inner loops run over adjacent memory.
type layout struct {
	columns []column
	entries int // of a matrix
	count   [parts]float64
	fixed   int       // the first fixed column
	read    int       // the first column with a readout
	gram    []float64 // under unit weights, where that is of use
}

func newLayout(blocks [][]column, dense []column) *layout {
	l := &layout{columns: append(slices.Concat(blocks...), dense...)}
	run := func(from, count int) (indices []int) {
		for j := range count {
			indices = append(indices, from+j)
		}
		return indices
	}
	j, shared := 0, run(len(l.columns)-len(dense), len(dense))
	tie := func(count int, members []int) {
		for k := range count {
			c := &l.columns[j]
			c.ties, c.at = members[k+1:], l.entries
			l.entries += 1 + len(c.ties)
			l.count[c.part]++
			j++
		}
	}
	for _, block := range blocks {
		tie(len(block), append(run(j, len(block)), shared...))
	}
	tie(len(dense), shared)
	l.fixed = slices.IndexFunc(l.columns, func(c column) bool { return c.part >= effectPart })
	l.read = slices.IndexFunc(l.columns, func(c column) bool { return c.readout != nil })
	return l
}

// weigh sets gram to XᵀWX.
func (l *layout) weigh(gram, weights, scratch []float64) {
	for j := range l.columns {
		c := &l.columns[j]
		weighted, w, row := scratch[c.lo:c.hi()], weights[c.lo:c.hi()], c.row(gram)
		for i, x := range c.x {
			weighted[i] = w[i] * x
		}
		row[0] = dot(weighted, c.x)
		for t, k := range c.ties {
			row[1+t] = dot(c.overlap(&l.columns[k], scratch))
		}
	}
}

// overlap gives the values of a vector and of another column, in the rows that both columns have.
func (c *column) overlap(other *column, vector []float64) (ofVector, ofOther []float64) {
	lo, hi := max(c.lo, other.lo), min(c.hi(), other.hi())
	if lo >= hi {
		return nil, nil
	}
	return vector[lo:hi], other.x[lo-other.lo : hi-other.lo]
}

// project sets sums to Xᵀy.
func (l *layout) project(sums, y []float64) {
	for j := range l.columns {
		c := &l.columns[j]
		sums[j] = dot(c.x, y[c.lo:c.hi()])
	}
}

// predict sets y to X times the coefficients.
func (l *layout) predict(y, coefficients []float64) {
	clear(y)
	for j := range l.columns {
		c := &l.columns[j]
		addScaled(y[c.lo:c.hi()], coefficients[j], c.x)
	}
}

// predictVariance sets variances to the diagonal of X·covariance·Xᵀ, over the columns before end.
func (l *layout) predictVariance(variances, covariance []float64, end int, scratch []float64) {
	clear(variances)
	for j := range end {
		c := &l.columns[j]
		sum, v, row := scratch[c.lo:c.hi()], variances[c.lo:c.hi()], c.row(covariance)
		clear(sum)
		for t, k := range c.ties {
			if k < end {
				to, x := c.overlap(&l.columns[k], scratch)
				addScaled(to, 2*row[1+t], x)
			}
		}
		own := row[0]
		for i, x := range c.x {
			v[i] += x * (sum[i] + own*x)
		}
	}
}

// shortRun is the length under which a call to gonum's assembly costs more than it saves.
const shortRun = 12

func dot(x, y []float64) (sum float64) {
	if len(x) >= shortRun {
		return floats.Dot(x, y)
	}
	for i := range x {
		sum += x[i] * y[i]
	}
	return sum
}

func addScaled(to []float64, factor float64, x []float64) {
	if len(x) >= shortRun {
		floats.AddScaled(to, factor, x)
		return
	}
	for i := range x {
		to[i] += factor * x[i]
	}
}
