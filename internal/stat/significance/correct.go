package significance

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/vbimage/vbimage/internal/table"
)

// Null holds, for each effect, the largest statistic over the voxels in each arrangement.
type Null struct {
	Names   []string
	Largest [][]float32
}

// Text is a table with a column for each effect.
func (n *Null) Text() []byte {
	header := make([]string, len(n.Names))
	for e, name := range n.Names {
		header[e] = table.Inert(name)
	}
	text := []byte(strings.Join(header, "\t"))
	for k := range n.Largest[0] {
		separator := '\n'
		for _, largest := range n.Largest {
			text, separator = fmt.Appendf(text, "%c%v", separator, largest[k]), '\t'
		}
	}
	return append(text, '\n')
}

// Include adds the Text of further voxels.
func (n *Null) Include(text []byte) error {
	lines := strings.Split(strings.TrimSuffix(string(text), "\n"), "\n")
	names := strings.Split(lines[0], "\t")
	if n.Names == nil {
		n.Names = names
		for range names {
			n.Largest = append(n.Largest, make([]float32, len(lines)-1))
		}
	}
	unlike := errors.New("its permutations are not those of the other shards")
	if !slices.Equal(names, n.Names) || len(lines)-1 != len(n.Largest[0]) {
		return unlike
	}
	for k, line := range lines[1:] {
		cells := strings.Split(line, "\t")
		if len(cells) != len(names) {
			return unlike
		}
		for e, cell := range cells {
			z, err := strconv.ParseFloat(cell, 32)
			if err != nil {
				return err
			}
			n.Largest[e][k] = max(n.Largest[e][k], float32(z))
		}
	}
	return nil
}

// FamilyWise gives for each statistic the share of the arrangements whose largest reaches it.
func FamilyWise(statistics, largest []float32) []float32 {
	const tie = 1 - 1e-5 // arrangements that are the same test differ by rounding
	sorted, p := slices.Sorted(slices.Values(largest)), make([]float32, len(statistics))
	for v, z := range statistics {
		below, _ := slices.BinarySearch(sorted, tie*z)
		p[v] = float32(len(sorted)-below) / float32(len(sorted))
	}
	return p
}

// FalseDiscovery gives Benjamini and Hochberg's q for the p-values that were tested, and 1 for the rest.
func FalseDiscovery(p []float32, tested func(v int) bool) []float32 {
	q := slices.Repeat([]float32{1}, len(p))
	var order []int32
	for v := range p {
		if tested(v) {
			order = append(order, int32(v))
		}
	}
	slices.SortFunc(order, func(a, b int32) int { return cmp.Compare(p[a], p[b]) })
	least := 1.0
	for rank, v := range slices.Backward(order) {
		least = min(least, float64(p[v])*float64(len(order))/float64(rank+1))
		q[v] = float32(least)
	}
	return q
}
