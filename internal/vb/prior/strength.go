package prior

import (
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

// setStrengths makes each voxel's prior as much stronger than the median as its own estimate is more precise, so that
// all voxels move by about the same share of the way to their neighbours. One strength would keep only the mean that is
// weighted by precision, and in real scans bright voxels are the noisy ones, and late ones the faint.
//
// An amplitude follows the noise alone: where the other unknowns make it uncertain, it needs its neighbours most.
// In such a voxel a pull on those unknowns also moves the main amplitude most, so their priors are weaker there.
func (m *markov) setStrengths(status []vb.Status) {
	const weakest, strongest = 1e-3, 1e3 // of the median, so that an exact fit or an empty one stays finite
	n := len(m.members)
	covariance, precisions := make([]float64, n*n), make([]float64, len(status))
	for k, i := range m.members {
		for v, noise := range m.noise.Values {
			switch m.site(covariance, v); {
			case m.unknowns[i].Amplitude:
				precisions[v] = noise
			case !invert(covariance, n):
				precisions[v] = 0
			case m.main == nil:
				precisions[v] = 1 / covariance[k*n+k]
			default:
				precisions[v] = 1 / (covariance[k*n+k] * m.main.variance(covariance, v) * noise)
			}
		}
		median := quantile(precisions, status, 0.5)
		for v := 0; v < len(precisions) && median > 0; v++ {
			m.strength[k][v] = float32(min(max(precisions[v]/median, weakest), strongest))
		}
	}
}

// variance is that of the parameter in a voxel, if the members have some covariance.
func (r *regression) variance(covariance []float64, v int) float64 {
	total, n := r.residual.Values[v], len(r.slopes)
	for at, c := range covariance {
		total += r.slopes[at/n].Values[v] * c * r.slopes[at%n].Values[v]
	}
	return total
}

// quantile is that of the voxels with an estimate.
func quantile(values []float64, status []vb.Status, fraction float64) float64 {
	var kept []float32
	for v, s := range status {
		if s.HasEstimate() {
			kept = append(kept, float32(values[v]))
		}
	}
	return float64(voxel.Quantile(kept, fraction))
}
