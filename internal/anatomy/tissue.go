package anatomy

import (
	"context"
	"math"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/voxel"
)

// A voxel holds one tissue or two, in quarters (Van Leemput et al., IEEE TMI 22:105, 2003). The kinds of
// mixture come in threes, and the last three are those of the ventricles' walls.
const quarters = 4

var mixtures = [...][tissues]int{
	{4, 0, 0}, {0, 4, 0}, {0, 0, 4},
	{3, 1, 0}, {2, 2, 0}, {1, 3, 0},
	{0, 3, 1}, {0, 2, 2}, {0, 1, 3},
	{3, 0, 1}, {2, 0, 2}, {1, 0, 3},
}

// Intensities are counted in so many bins, up to so many times white matter.
const bins, brightestBin = 384, 1.5

func square(x float64) float64 { return x * x }

func binOf(y float32) int { return int(min(max(y, 0)*(bins/brightestBin), bins-1)) }

func middleOf(bin int) float64 { return (float64(bin) + 0.5) * brightestBin / bins }

// partialVolumes is the distribution of the intensity in each mixture.
type partialVolumes struct {
	mean, variance [tissues]float64
	share          [len(mixtures)]float64
}

// moments are those of a mixture, which stands for all the fractions that round to it.
func (p *partialVolumes) moments(m int) (mean, variance float64) {
	lo, hi := math.Inf(1), 0.0
	for k, n := range mixtures[m] {
		if n > 0 {
			mean, variance = mean+float64(n)/quarters*p.mean[k], variance+float64(n)/quarters*p.variance[k]
			lo, hi = min(lo, p.mean[k]), max(hi, p.mean[k])
		}
	}
	return mean, variance + square((hi-lo)/quarters)/12
}

// densities gives each mixture's share times its density at an intensity.
func (p *partialVolumes) densities(y float64) (d [len(mixtures)]float64) {
	for m := range d {
		mean, variance := p.moments(m)
		d[m] = p.share[m] * math.Exp(-(y-mean)*(y-mean)/(2*variance)) / math.Sqrt(2*math.Pi*variance)
	}
	return d
}

// fitPartialVolumes fits the distributions to a histogram, by expectation and maximisation.
func fitPartialVolumes(counts *[bins]float64, level [tissues]float64) *partialVolumes {
	const (
		rounds        = 50
		widest        = 2 // grey matter varies up to so many times as much as white, whose spread is mostly noise
		leastVariance = 1e-4
		stray         = 0.005 // the density of voxels that are of no tissue
		walls         = 0.004 // the share of each mixture of CSF and white matter, which a histogram cannot tell from grey matter
	)
	spread := square((level[white] - level[grey]) / 5)
	p := &partialVolumes{mean: level, variance: [tissues]float64{spread, spread, spread}}
	p.share = [...]float64{0.1, 0.3, 0.25, 0.06, 0.06, 0.06, 0.06, 0.06, 0.06, walls, walls, walls}
	for range rounds {
		var count, sum, squares [len(mixtures)]float64
		all := 0.0
		for bin, n := range counts {
			y, total := middleOf(bin), stray
			d := p.densities(y)
			for _, x := range d {
				total += x
			}
			for m, x := range d {
				r := n * x / total
				count[m], sum[m], squares[m], all = count[m]+r, sum[m]+r*y, squares[m]+r*y*y, all+r
			}
		}
		var weight, excess [tissues]float64
		for m, parts := range mixtures {
			mean, variance := p.moments(m)
			for k, n := range parts {
				weight[k], excess[k] = weight[k]+float64(n)*count[m], excess[k]+float64(n)*(squares[m]-2*mean*sum[m]+mean*mean*count[m])/variance
			}
		}
		for k := range p.variance {
			p.variance[k], p.share[k] = max(p.variance[k]*excess[k]/weight[k], leastVariance), count[k]/all
		}
		p.variance[grey] = min(max(p.variance[grey], p.variance[white]), widest*widest*p.variance[white])
		p.variance[csf], p.mean[white] = p.variance[grey], sum[white]/count[white]
		p.mean[grey] = meanBetween(counts, (p.mean[csf]+p.mean[grey])/2, (p.mean[grey]+p.mean[white])/2)
		for m := tissues; m < 3*tissues; m++ { // all fractions of two tissues are equally common
			first := m / tissues * tissues
			p.share[m] = (count[first] + count[first+1] + count[first+2]) / (3 * all)
		}
	}
	return p
}

// meanBetween is the mean of the intensities in a range, or its middle if there are none.
func meanBetween(counts *[bins]float64, lo, hi float64) float64 {
	sum, total := (lo+hi)/2, 1.0
	for bin, n := range counts {
		if y := middleOf(bin); lo < y && y < hi {
			sum, total = sum+n*y, total+n
		}
	}
	return sum / total
}

// fractions is the share of each voxel of the brain that each tissue fills.
type fractions [][tissues]float32

// segment gives the expected fractions in the voxels of a brain, from their corrected intensities. A Markov field
// draws each towards its neighbours, by mean-field updates. The priors may be nil.
func segment(ctx context.Context, pool sched.Pool, g image.Grid, brain voxel.Index, values []float32, level [tissues]float64, priors fractions) (fractions, error) {
	const sweeps, block = 3, 1 << 14
	const (
		smoothness = 2   // nats, for a unit of squared difference from the neighbours' fractions
		trust      = 0.5 // the power of a prior, which is that of other people's brains
	)
	var counts [bins]float64
	for _, y := range values {
		counts[binOf(y)]++
	}
	p := fitPartialVolumes(&counts, level)
	var likelihood [bins][len(mixtures)]float32
	for bin := range likelihood {
		// Bone is darker than CSF, and a vessel brighter than white matter.
		y := min(max(middleOf(bin), p.mean[csf]-math.Sqrt(p.variance[csf])), p.mean[white]+2*math.Sqrt(p.variance[white]))
		for m, d := range p.densities(y) {
			likelihood[bin][m] = float32(d) + 1e-20
		}
	}
	var selfPenalty [len(mixtures)]float32
	for m, parts := range mixtures {
		selfPenalty[m] = float32(math.Exp(-smoothness * float64(parts[0]*parts[0]+parts[1]*parts[1]+parts[2]*parts[2]) / (quarters * quarters)))
	}
	neighbours := voxel.Lattice{Shape: g.Shape, Dimensions: 3}.Neighbours(brain, func(int) bool { return true })
	before, after := make(fractions, len(brain)), make(fractions, len(brain))
	for sweep := range sweeps {
		err := pool.Run(ctx, sched.Job{Items: len(brain), Block: block, NewWorker: func() sched.Worker {
			return sched.Func(func(lo, hi int) error {
				for v := lo; v < hi; v++ {
					around := neighbours.Of(int32(v))
					mean := [tissues]float32{csf: float32(6 - len(around))} // beyond the brain is CSF
					for _, w := range around {
						mean = [tissues]float32{mean[0] + before[w][0], mean[1] + before[w][1], mean[2] + before[w][2]}
					}
					var powers [tissues][quarters + 1]float32
					for k := range powers {
						nats := float64(2 * smoothness * mean[k] / 6 * float32(min(sweep, 1)))
						if priors != nil {
							nats += trust * math.Log(float64(priors[v][k]))
						}
						x := float32(math.Exp(nats / quarters))
						powers[k] = [...]float32{1, x, x * x, x * x * x, x * x * x * x}
					}
					var sum [tissues]float32
					for m, parts := range &mixtures {
						w := likelihood[binOf(values[v])][m] * powers[0][parts[0]] * powers[1][parts[1]] * powers[2][parts[2]]
						if sweep > 0 {
							w *= selfPenalty[m]
						}
						sum = [tissues]float32{sum[0] + w*float32(parts[0]), sum[1] + w*float32(parts[1]), sum[2] + w*float32(parts[2])}
					}
					total := sum[0] + sum[1] + sum[2]
					after[v] = [tissues]float32{sum[0] / total, sum[1] / total, sum[2] / total}
				}
				return nil
			})
		}})
		if before, after = after, before; err != nil {
			return nil, err
		}
	}
	return before, nil
}
