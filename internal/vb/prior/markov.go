package prior

import (
	"context"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

// markov is the Markov field over the sites.
type markov struct {
	*Spatial
	*voxel.Neighbours
	mean       [][]float64 // by member and voxel
	weight     [][]float32 // by member and link: 1 within even tissue, and less across an edge
	strength   [][]float32 // by member and voxel: a factor of the smoothness
	smoothness []float64
	ceiling    []float64 // of the smoothness
}

func (f *Spatial) newMarkov(index voxel.Index, status []vb.Status) *markov {
	m := &markov{Spatial: f, Neighbours: f.lattice.Neighbours(index, func(v int) bool { return status[v].HasEstimate() })}
	for k := range f.members {
		// It starts as strong as a well-measured voxel's data. The ceiling plays the part of the vague
		// Gamma prior: a field that is truly flat has no finite optimum.
		typical := quantile(f.sitePrecision[k*(k+3)/2].Values, status, 0.75) / float64(2*f.lattice.Dimensions)
		m.smoothness, m.ceiling = append(m.smoothness, typical), append(m.ceiling, 100*typical)
		m.mean, m.weight = append(m.mean, make([]float64, len(index))), append(m.weight, slices.Repeat([]float32{1}, m.Links()))
		m.strength = append(m.strength, slices.Repeat([]float32{1}, len(index)))
	}
	return m
}

// sweepBlock is the voxels that a thread takes at a time.
const sweepBlock = 2048

// tally holds the sums over voxels that a sweep needs, for one member.
type tally struct {
	free, roughness float64 // Σ (1 − a·n·variance), and Σ over pairs of (difference)²
	step, distance  float64 // Σ z² of this sweep's moves, and of the means from the engine's
}

// solve sweeps until the field fits the sites, and returns how far it is from the engine's last pass.
func (m *markov) solve(ctx context.Context, pool sched.Pool, round int) (moved float64, err error) {
	const (
		maxSweeps   = 100
		quietSweeps = 3 // before the smoothness is judged
	)
	n, before := len(m.members), append([]float64(nil), m.smoothness...)
	for k, i := range m.members {
		copy(m.mean[k], m.point[i].Values)
	}
	voxels := float64(max(1, len(m.Colours[0])+len(m.Colours[1])))
	for sweep := range maxSweeps {
		if m.kind != Gaussian && round <= edgeRounds && (round > 1 || sweep >= evenSweeps) {
			if err := m.findEdges(ctx, pool); err != nil {
				return 0, err
			}
		}
		total := make([]tally, n)
		for colour, list := range m.Colours {
			// Sums are kept by block and added in order, so they do not depend on the threads.
			parts := make([]tally, (len(list)/sweepBlock+1)*n)
			err := pool.Run(ctx, sched.Job{Items: len(list), Block: sweepBlock, NewWorker: func() sched.Worker {
				return sched.Func(func(lo, hi int) error {
					copy(parts[lo/sweepBlock*n:], m.relax(list[lo:hi], colour == 1))
					return nil
				})
			}})
			if err != nil {
				return 0, err
			}
			for i, part := range parts {
				t := &total[i%n]
				*t = tally{t.free + part.free, t.roughness + part.roughness, t.step + part.step, t.distance + part.distance}
			}
		}
		change := 0.0
		moved = 0
		for k, t := range total {
			// The update a = V/(Σ n·variance + roughness), solved for a with each a·n·variance held.
			if next := min(t.free/t.roughness, m.ceiling[k], 2*m.smoothness[k]); sweep >= quietSweeps && next > 0 {
				change = max(change, math.Abs(next/m.smoothness[k]-1))
				m.smoothness[k] = next
			}
			change = max(change, math.Sqrt(t.step/voxels))
			moved = max(moved, math.Sqrt(t.distance/voxels), math.Abs(m.smoothness[k]-before[k])/(before[k]+math.SmallestNonzeroFloat64)/5)
		}
		if sweep >= quietSweeps && change < max(fieldTolerance, moved)/20 {
			break
		}
	}
	return moved, nil
}

// tie sums over a voxel's neighbours the weight of the link, and that times their difference and its square.
// Its strength is the smoothness at that voxel.
type tie struct{ strength, weight, shift, squares float64 }

func (m *markov) tie(k int, v int32) (t tie) {
	lo, hi := m.Span(v)
	mean, weights := m.mean[k], m.weight[k][lo:hi]
	for i, w := range m.Of(v) {
		d, weight := mean[w]-mean[v], float64(weights[i])
		t.weight, t.shift, t.squares = t.weight+weight, t.shift+weight*d, t.squares+weight*d*d
	}
	t.strength = m.smoothness[k] * float64(m.strength[k][v])
	return t
}

// relax updates voxels of one colour, which are nobody's neighbours among themselves. Every pair has
// one end of the second colour, so at one strength that colour's sweep also measures the roughness.
func (m *markov) relax(list []int32, second bool) []tally {
	n := len(m.members)
	// The tallies are apart from those of other blocks, or two cores would fight over a cache line.
	matrix, pull, tallies := make([]float64, n*n), make([]float64, n), make([]tally, n)
	ties := make([]tie, n)
	for _, v := range list {
		if n == 1 { // the usual case needs no matrix
			tie := m.tie(0, v)
			if precision := m.sitePrecision[0].Values[v] + tie.strength*tie.weight; precision > 0 {
				variance := 1 / precision
				m.move(0, v, variance*m.pull(0, v, tie), variance, tie, second, &tallies[0])
			}
			continue
		}
		m.site(matrix, int(v))
		for j := range n {
			ties[j] = m.tie(j, v)
			matrix[j*n+j] += ties[j].strength * ties[j].weight
			pull[j] = m.pull(j, v, ties[j])
		}
		if !invert(matrix, n) {
			continue
		}
		for j := range n {
			target := 0.0
			for k, p := range pull {
				target += matrix[j*n+k] * p
			}
			m.move(j, v, target, matrix[j*n+j], ties[j], second, &tallies[j])
		}
	}
	return tallies
}

// site fills a matrix with a voxel's site precision.
func (f *Spatial) site(matrix []float64, v int) {
	for j, entry, n := 0, 0, len(f.members); j < n; j++ {
		for k := 0; k <= j; k, entry = k+1, entry+1 {
			matrix[j*n+k], matrix[k*n+j] = f.sitePrecision[entry].Values[v], f.sitePrecision[entry].Values[v]
		}
	}
}

// pull is the precision times the mean that a voxel's site and its neighbours ask for.
func (m *markov) pull(k int, v int32, t tie) float64 {
	return m.sitePull[k].Values[v] + t.strength*(t.weight*m.mean[k][v]+t.shift)
}

// move takes a voxel's mean a little past its target, as in successive over-relaxation.
func (m *markov) move(k int, v int32, target, variance float64, tie tie, second bool, t *tally) {
	const overshoot = 1.4
	// A few voxels jump between modes for ever, and must not keep the rest going.
	const farthest = 0.25
	step, distance, precision := target-m.mean[k][v], target-m.point[m.members[k]].Values[v], 1/variance
	move, far := overshoot*step, distance*distance*precision
	if far > farthest {
		far = farthest
	}
	m.mean[k][v] += move
	t.free += 1 - tie.strength*tie.weight*variance
	t.step, t.distance = t.step+step*step*precision, t.distance+far
	if squares := tie.squares + move*(move*tie.weight-2*tie.shift); m.kind == Relative {
		t.roughness += squares * float64(m.strength[k][v]) / 2 // a pair has the mean strength of its ends
	} else if second {
		t.roughness += squares
	}
}

// invert inverts a small symmetric matrix in place, and reports whether it was positive definite.
func invert(a []float64, n int) bool {
	for k := range n {
		if !(a[k*n+k] > 0) {
			return false
		}
		pivot := 1 / a[k*n+k]
		a[k*n+k] = 1
		for j := range n {
			a[k*n+j] *= pivot
		}
		for i := range n {
			if factor := a[i*n+k]; i != k {
				a[i*n+k] = 0
				for j := range n {
					a[i*n+j] -= factor * a[k*n+j]
				}
			}
		}
	}
	return true
}

func (m *markov) setPriors() {
	for k, mean := range m.mean {
		for _, list := range m.Colours {
			for _, v := range list {
				tie := m.tie(k, v)
				m.priorMean[k].Values[v], m.priorPrecision[k].Values[v] = mean[v]+tie.shift/tie.weight, tie.strength*tie.weight
			}
		}
	}
}
