package sample

import (
	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/models"
)

// proposalWarp curves the refinement's proposal along the ridge of the posterior. A straight one would stay on
// the part of a thin ridge that is near the mode, and its weights would not show what it had missed.
//
// Each other unknown is moved by a square and a cube of the pivot's offset. That is a shear, so the
// proposal's density does not change.
type proposalWarp struct {
	perSD        []expr.Value // the inverse of the pivot's SD, and 0 for the other unknowns
	square, cube []expr.Value
}

func (b proposalWarp) apply(offset []expr.Value) []expr.Value {
	return expr.Each(len(offset), func(i int) expr.Value {
		z := offset[i].Graph().Dot(b.perSD, offset)
		return offset[i].Add(b.cube[i].Mul(z).Add(b.square[i]).Mul(z.Square()))
	})
}

// covaried is an entry of a voxel's covariance on the fitted scale.
func (r *Refiner) covaried(v, i, j int) float64 {
	i, j = max(i, j), min(i, j)
	return r.covariance[i*(i+1)/2+j].Values[v]
}

// pivot is the nonlinear unknown that explains most of the others.
func (r *Refiner) pivot(v int) (best int) {
	const transformed = 1.1 // all along one thin ridge explain alike, and a logarithm is the least skewed
	most := -1.0
	for _, i := range r.laplace.Pivots {
		explained := 0.0
		for j := range r.Unknowns {
			explained += r.covaried(v, i, j) * r.covaried(v, i, j) / (r.covaried(v, i, i) * r.covaried(v, j, j))
		}
		if r.Unknowns[i].Transform != models.Identity {
			explained *= transformed
		}
		if most < 0 || explained > most {
			best, most = i, explained
		}
	}
	return best
}

// learnWarp fits the warp of the loaded voxels to the nodes of a profile, by least squares.
func (s *sampler) learnWarp(voxels []int32) {
	const shrink = 0.1 // keeps the warp finite where there are few nodes
	m, pivots := s.batch, make([]int, len(voxels))
	for lane, v := range voxels {
		pivots[lane] = s.pivot(int(v))
	}
	profiler := s.laplace.NewProfiler(m, s.result)
	node, mode, sd := profiler.Node, profiler.Mode, profiler.SD
	perSD, square, cube := m.Vecs(s.warp.perSD), m.Vecs(s.warp.square), m.Vecs(s.warp.cube)
	for i := range node {
		*perSD[i], *square[i], *cube[i] = lanes.Vec{}, lanes.Vec{}, lanes.Vec{}
	}
	var z4, z5, z6 lanes.Vec
	profiler.Trace(pivots, func() {
		for lane, p := range pivots {
			if profiler.Continuing[lane] == 0 {
				continue
			}
			v := int(voxels[lane])
			offset := node[p][lane] - mode[p][lane]
			z := offset / sd[lane]
			z2, z3 := z*z, z*z*z
			z4[lane], z5[lane], z6[lane], perSD[p][lane] = z4[lane]+z2*z2, z5[lane]+z2*z3, z6[lane]+z3*z3, 1/sd[lane]
			for i := range node {
				aside := node[i][lane] - mode[i][lane] - offset*(s.covaried(v, i, p)/s.covaried(v, p, p))
				square[i][lane], cube[i][lane] = square[i][lane]+aside*z2, cube[i][lane]+aside*z3
			}
		}
	})
	for lane := range pivots {
		a, b, c := z4[lane]+shrink, z5[lane], z6[lane]+shrink
		for i := range node {
			x, y := square[i][lane], cube[i][lane]
			square[i][lane], cube[i][lane] = (c*x-b*y)/(a*c-b*b), (a*y-b*x)/(a*c-b*b)
		}
	}
}
