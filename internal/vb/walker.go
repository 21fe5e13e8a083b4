package vb

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/models"
)

// walk is a voxel and its pivot.
type walk struct {
	voxel int32
	pivot int
}

// walker is the ridge on one machine.
type walker struct {
	*ridge
	*expr.Machine
	estimates                  []Estimate // of the unknowns
	held, mode                 []*lanes.Vec
	sd, side, walking, fitting *lanes.Vec
}

func (r *ridge) newWalker(m *expr.Machine, result *Result) walker {
	return walker{
		ridge: r, Machine: m, estimates: r.ofUnknowns(result), held: m.Vecs(r.held), mode: m.Vecs(r.mode),
		sd: m.Vec(r.sd), side: m.Vec(r.side), walking: m.Vec(r.walking), fitting: m.Vec(r.fitting),
	}
}

// follow does a walk in each lane, whose voxels have been loaded. It calls visit, if there is one, after
// each node but the mode.
func (w walker) follow(walks []walk, visit func()) {
	for i, u := range w.unknowns {
		for lane, job := range walks {
			mode, slope := u.fitted(w.estimates[i].Mean[job.voxel])
			w.mode[i][lane], w.held[i][lane] = mode, indicator(i == job.pivot)
			if i == job.pivot {
				w.sd[lane] = math.Sqrt(float64(w.estimates[i].Variance[job.voxel])) / slope
			}
		}
	}
	some := func(condition *lanes.Vec) bool {
		return slices.ContainsFunc(condition[:len(walks)], func(x float64) bool { return x != 0 })
	}
	settle := func() {
		for step := 0; step < nodeSteps && some(w.fitting); step++ {
			w.Run(w.fit)
		}
	}
	w.Run(w.begin)
	settle()
	w.Run(w.centre)
	w.Run(w.gather)
	for _, side := range []float64{-1, 1} {
		w.side.Fill(side)
		w.Run(w.turn)
		for some(w.walking) {
			w.Run(w.advance)
			settle()
			w.Run(w.gather)
			if visit != nil {
				visit()
			}
		}
	}
}

// fitted takes a saved mean back to the fitted scale, and gives the transform's slope there.
func (u unknown) fitted(mean float32) (x, slope float64) {
	x = float64(mean)
	switch u.Transform {
	case models.Log:
		return math.Log(x), x
	case models.Logit:
		return math.Log(x / (1 - x)), x * (1 - x)
	}
	return x, 1
}

// ofUnknowns picks the estimates of the parameters that are not fixed.
func (p *problem) ofUnknowns(result *Result) (estimates []Estimate) {
	for i, param := range p.Params {
		if !param.Fixed.Exists() {
			estimates = append(estimates, result.Params[i])
		}
	}
	return estimates
}
