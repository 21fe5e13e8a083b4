package prior

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

// FewSpare is the most measurements beyond the unknowns with which a voxel's own estimate of the
// noise SD is off by over a quarter, as a rule.
const FewSpare = 6

// PooledNoise is a Gamma prior of the noise precision that is learned from the image. It counts as so
// many further residuals with some variance, and serves the full variance alone.
type PooledNoise struct {
	freedom, variance *vb.Hyperparameter
	spare             int
}

// NewPooledNoise is for a problem with one noise precision. It is nil if a voxel has enough measurements to tell that.
func NewPooledNoise(p *vb.Problem) *PooledNoise {
	if p.Spare() > FewSpare {
		return nil
	}
	return &PooledNoise{p.NewHyperparameter(), p.NewHyperparameter(), p.Spare()}
}

// Join adds the prior to a voxel's own estimate.
func (p *PooledNoise) Join(precision, freedom expr.Value) (weights []expr.Value, total expr.Value) {
	total = freedom.Add(p.freedom.In)
	return []expr.Value{total.Div(freedom.Div(precision).Add(p.freedom.In.Mul(p.variance.In)))}, total
}

// Learn finds how the noise varies over the image, from the fits of a sample of its voxels.
func (p *PooledNoise) Learn(sample *vb.Result) {
	var variances []float32
	for v, status := range sample.Status {
		if precision := sample.Noise[0].Mean[v]; status.HasEstimate() && precision > 0 {
			variances = append(variances, 1/precision)
		}
	}
	p.freedom.Value, p.variance.Value = poolVariances(variances, float64(p.spare))
}

// poolVariances gives the most likely prior of some variances, each estimated with so many degrees of
// freedom. They then follow an F distribution (Smyth, Stat. Appl. Genet. Mol. Biol. 3:3, 2004).
func poolVariances(variances []float32, own float64) (freedom, variance float64) {
	const (
		exact      = 1e-8 // of the upper quartile: whole numbers can fit exactly by chance, whatever the noise
		mostPooled = 32   // so that a voxel that is far noisier than the rest still shows it
		surety     = 8    // the sample has at least this many times the degrees of freedom that it lends
		fewest     = 0.1
	)
	typical := voxel.Quantile(variances, 0.75)
	variances = slices.DeleteFunc(variances, func(x float32) bool { return x < exact*typical })
	n, best := float64(len(variances)), math.Inf(-1)
	scale := float64(typical)
	for lent := min(mostPooled, own*(n-1)/surety); lent > fewest; lent /= math.Sqrt2 {
		for range 20 { // expectation and maximisation, from the scale of the last try
			precision := 0.0
			for _, x := range variances {
				precision += (lent + own) / (lent*scale + own*float64(x))
			}
			scale = n / precision
		}
		whole, _ := math.Lgamma((lent + own) / 2)
		part, _ := math.Lgamma(lent / 2)
		likelihood := n * (whole - part + lent/2*math.Log(lent*scale))
		for _, x := range variances {
			likelihood -= (lent + own) / 2 * math.Log(lent*scale+own*float64(x))
		}
		if likelihood < best {
			break
		}
		best, freedom, variance = likelihood, lent, scale
	}
	return freedom, variance
}
