package register

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/vbimage/vbimage/internal/image"
)

// Aligner aligns images of one grid with templates on it. It is the memory of one thread.
type Aligner struct {
	grid   image.Grid
	levels []*level
	row    []float64
}

// NewAligner allocates one.
func NewAligner(g image.Grid) *Aligner {
	a := &Aligner{grid: g}
	for _, factor := range pyramid(g) {
		a.levels = append(a.levels, newLevel(g, factor))
	}
	return a
}

// Match is where the points of a template are in a volume.
type Match struct {
	Motion image.Affine
	Found  bool    // the two have enough structure in common to tell
	Score  float64 // how much of the volume the template then explains
}

// Align searches from no motion. It turns to the coarse levels unless the volume is within half a voxel.
func (a *Aligner) Align(t *Template, volume []float32) Match {
	const near, coarsely, finely = 0.5, 0.05, 0.005 // of a voxel
	last := len(a.levels) - 1
	fine := a.levels[last]
	fine.fill(a.grid.Shape, volume)
	direct := a.optimise(t.stages[last], fine, image.Identity, finely)
	if last == 0 || direct.Found && PoseOf(a.grid, direct.Motion).Distance(Pose{}) < near*fine.World.Step(0) {
		return direct
	}
	motion := image.Identity
	for i, l := range a.levels[:last] {
		l.fill(a.grid.Shape, volume)
		// Where contrasts differ, a coarse level blurs tissues together and can lead astray.
		if next := a.optimise(t.stages[i], l, motion, coarsely); a.score(t.stages[last], fine, next.Motion) > a.score(t.stages[last], fine, motion) {
			motion = next.Motion
		}
	}
	if PoseOf(a.grid, motion).Distance(PoseOf(a.grid, direct.Motion)) < near*fine.World.Step(0) && direct.Found {
		return direct
	}
	if wide := a.optimise(t.stages[last], fine, motion, finely); wide.Score > direct.Score {
		return wide
	}
	return direct
}

func (a *Aligner) score(s stage, l *level, motion image.Affine) float64 {
	_, here := a.step(s, l, motion)
	return here.Score
}

// optimise takes Gauss-Newton steps until they are shorter than a tolerance in voxels.
func (a *Aligner) optimise(s stage, l *level, motion image.Affine, tolerance float64) (here Match) {
	const mostSteps = 25
	for range mostSteps {
		var step Pose
		step, here = a.step(s, l, motion)
		motion = motion.After(step.Motion(a.grid))
		if here.Motion = motion; step.Distance(Pose{}) < tolerance*l.World.Step(0) {
			break
		}
	}
	return here
}

// step uses the slopes of the template, and not those of the volume. So it is not lured to where an
// interpolation smooths the volume's noise most.
func (a *Aligner) step(s stage, l *level, motion image.Affine) (step Pose, here Match) {
	const (
		fewestAlike = 8    // patches that the template mostly explains
		perfect     = 1e-3 // a misfit that no patch is trusted beyond
	)
	var curvature [6 * 6]float64
	var pull Pose
	toIndex, alike := l.InVoxels(motion), 0
	for i := range s.patches {
		p := &s.patches[i]
		if !a.sample(s, l, p, toIndex) {
			continue
		}
		gain := p.explain(a.row)
		misfit := floats.Dot(a.row, a.row)
		weight := 1 / (misfit + perfect*gain*gain)
		if !(weight < math.Inf(1)) {
			continue
		}
		here.Score += math.Log(weight * (misfit + gain*gain))
		if misfit < gain*gain/2 {
			alike++
		}
		for j, slope := range p.slopes {
			pull[j] -= weight * gain * floats.Dot(slope, a.row)
			for k, product := range p.product[j][:j+1] {
				curvature[6*k+j] += weight * gain * gain * product
			}
		}
	}
	step, solved := solve(curvature, pull)
	here.Found = solved && alike >= max(fewestAlike, len(s.patches)/10)
	return step, here
}

// solve takes the upper triangle of a curvature.
func solve(curvature [6 * 6]float64, pull Pose) (step Pose, ok bool) {
	// Damping holds what the images cannot show, such as motion out of a single slice.
	const damping = 1e-4
	least := damping * (curvature[0] + curvature[7] + curvature[14])
	for j := range 3 {
		curvature[7*j] += least
		curvature[7*(3+j)] += least * headRadius * headRadius
	}
	var factors mat.Cholesky
	if !factors.Factorize(mat.NewSymDense(6, curvature[:])) || factors.SolveVecTo(mat.NewVecDense(6, step[:]), mat.NewVecDense(6, pull[:])) != nil {
		return Pose{}, false
	}
	return step, true
}

// sample reads a patch's place in a level into the row, unless some of it lies outside.
func (a *Aligner) sample(s stage, l *level, p *patch, toIndex image.Affine) bool {
	a.row = a.row[:0]
	along := [3]float64{toIndex[0][0], toIndex[1][0], toIndex[2][0]}
	for z := range s.size[2] {
		for y := range s.size[1] {
			at, last := toIndex.Apply([3]float64{float64(p.corner[0]), float64(p.corner[1] + y), float64(p.corner[2] + z)}), float64(s.size[0]-1)
			if !l.Contains(at) || !l.Contains([3]float64{at[0] + last*along[0], at[1] + last*along[1], at[2] + last*along[2]}) {
				return false
			}
			for range s.size[0] {
				a.row = append(a.row, float64(l.smooth(float32(at[0]), float32(at[1]), float32(at[2]))))
				at = [3]float64{at[0] + along[0], at[1] + along[1], at[2] + along[2]}
			}
		}
	}
	return true
}

// Misfits gives, for each of the template's patches, the sum of squares that it leaves unexplained in a volume
// under each of two motions. Both are 0 for a patch that either motion takes outside.
func (a *Aligner) Misfits(t *Template, volume []float32, motions [2]image.Affine) [][2]float64 {
	s, l := t.stages[len(t.stages)-1], a.levels[len(a.levels)-1]
	l.fill(a.grid.Shape, volume)
	misfits, toIndex := make([][2]float64, len(s.patches)), [2]image.Affine{l.InVoxels(motions[0]), l.InVoxels(motions[1])}
	for i := range s.patches {
		for k := range motions {
			if !a.sample(s, l, &s.patches[i], toIndex[k]) {
				misfits[i] = [2]float64{}
				break
			}
			s.patches[i].explain(a.row)
			misfits[i][k] = floats.Dot(a.row, a.row)
		}
	}
	return misfits
}
