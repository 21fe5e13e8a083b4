package fit

import (
	"slices"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/vb/prior"
	"github.com/vbimage/vbimage/internal/voxel"
)

// DefaultMaxIterations is several times what a fit needs as a rule.
const DefaultMaxIterations = 100

// Options control a fit. The zero value holds the command's defaults.
type Options struct {
	MaxIterations  int // from each start; 0 is DefaultMaxIterations
	Noise          vb.Noise
	LinearVariance bool // the plain variance of variational Bayes, in place of the full one
	Refine         bool // also sample the true posterior
	Keep           vb.Keep

	// These concern spatial priors alone.
	Shape        [3]int // of the grid in which the series' Index places its voxels
	WithinSlices bool
	Field        prior.Field

	// Sample gives about so many voxels of the whole image, from which the noise is learned if the curves
	// are too short to tell their own. It lets a caller fit an image in parts. If it is nil, the first series is the whole.
	Sample func(voxels int) (*voxel.Series, error)
}

func (o Options) check(m *models.Model, candidates int) error {
	spatial := slices.ContainsFunc(m.Params, func(p *models.Param) bool { return p.Spatial })
	switch {
	case spatial && o.Shape == [3]int{}:
		return fault.New("a spatial prior needs to know which curves are neighbours").Hint("give the shape of the image")
	case spatial && candidates > 1:
		return fault.New("a spatial prior ties voxels together, so each cannot choose a model of its own").Hint("choose one model")
	case o.Keep.Covariance && candidates > 1:
		return fault.New("--save mvn needs one model, since the winners have different parameters").Hint("leave it out, or choose one model")
	}
	return nil
}

func (o Options) lattice() voxel.Lattice {
	if o.WithinSlices {
		return voxel.Lattice{Shape: o.Shape, Dimensions: 2}
	}
	return voxel.Lattice{Shape: o.Shape, Dimensions: 3}
}
