package aslscan

import (
	"math"
	"math/bits"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/asl"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
)

const maxHadamard = 64

// encoding gives, for each sub-bolus in order of labelling, its state in each volume of a block:
// +1 for control and −1 for label.
func (o seriesOptions) encoding(in *family.Acquisition) (columns [][]float64, err error) {
	if path := o.hadamard.Value.File; path != "" {
		m, err := in.Matrix(o.hadamard.Name, path)
		if err != nil {
			return nil, err
		}
		for j := range min(m.Cols, maxHadamard+1) {
			if column := m.Column(j); j > 0 || slices.Min(column) != 1 || slices.Max(column) != 1 {
				columns = append(columns, column)
			}
		}
		for j, column := range columns {
			if m.Rows > maxHadamard || floats.Sum(column) != 0 || slices.ContainsFunc(column, func(x float64) bool { return math.Abs(x) != 1 }) ||
				slices.ContainsFunc(columns[:j], func(other []float64) bool { return floats.Dot(column, other) != 0 }) {
				columns = nil
			}
		}
		if columns == nil {
			return nil, fault.New("--hadamard: %s is not a Hadamard encoding of up to %d volumes", path, maxHadamard).
				Hint("give a row for each volume and a column for each sub-bolus, with 1 for control and -1 for label")
		}
		if len(columns) != m.Rows-1 {
			in.Warn("--hadamard: %s has %d sub-boli, where %d volumes usually encode %d; a missing one shifts the others' delays", path, len(columns), m.Rows, m.Rows-1)
		}
		return columns, nil
	}
	n := uint(o.hadamard.Value.Number)
	if float64(n) != o.hadamard.Value.Number || bits.OnesCount(n) != 1 {
		return nil, fault.New("--hadamard %g is not a power of 2", o.hadamard.Value.Number).Hint("give the matrix as a file")
	}
	for j := uint(1); j < n; j++ {
		column := make([]float64, n)
		for i := range n {
			column[i] = float64(1 - 2*(bits.OnesCount(i&j)%2))
		}
		columns = append(columns, column)
	}
	return columns, nil
}

// decode turns each block of a time-encoded series into one difference for each sub-bolus. The
// columns are orthogonal, so white noise stays white.
func (o seriesOptions) decode(in *family.Acquisition, context []bids.VolumeType) (s series, err error) {
	if !o.pld.Given() || !o.tau.Given() || o.labeling.Value == asl.PASL {
		return s, fault.New("--hadamard needs continuous labelling, and its timing as flags").
			Hint("give --tau for the sub-boli in order, and --pld from the end of the last")
	}
	columns, err := o.encoding(in)
	if err != nil {
		return s, err
	}
	durations, err := option.Spread(o.tau, len(columns), "sub-boli")
	if err != nil {
		return s, err
	}
	size := len(columns[0])
	encoded, order, err := o.blocks(in, context, &s, size)
	for block, d := range order {
		for k, column := range columns {
			timing, err := o.timing(o.pld.Value[d]+floats.Sum(durations[k+1:]), durations[k])
			if err != nil {
				return s, err
			}
			difference := asl.Difference{Timing: timing}
			for i, state := range column {
				difference.Terms = append(difference.Terms, models.Term{Volume: encoded[block*size+i], Weight: 2 * state / float64(size)})
			}
			s.differences = append(s.differences, difference)
		}
	}
	return s, err
}
