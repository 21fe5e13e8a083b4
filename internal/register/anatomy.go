package register

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Each runs some pieces of work, perhaps in parallel.
type Each func(n int, work func(i int))

// InTurn is an Each for one thread.
func InTurn(n int, work func(i int)) {
	for i := range n {
		work(i)
	}
}

// The lengths of a search, in millimetres: the least cell, and the SDs of the blur at the two levels.
const finest, sharpest, softest = 2.0, 1.2, 4.0

// A search compares so many patches at its two levels.
const coarsePairs, finePairs = 48, 250

// Placement is where an image lies in an anatomical one.
type Placement struct {
	// Match is Found if it is sharp. A blunter one must stand out from every other place where the search came to rest.
	Match
	// Sharpness is the share of the score that a shift of a centimetre loses.
	Sharpness float64

	coarse, fine *pairing
}

// Place aligns an image with a finer one of any contrast, with or without its skull. It searches around the
// position that their headers give and around that of their centres.
func Place(g image.Grid, volume []float32, anatomical image.Grid, anatomy []float32, each Each) Placement {
	const sharp, blunt, lead = 0.25, 0.1, 0.06 // scores for each patch; sound scans lose 0.15 to 0.5 in a centimetre
	cells := classify(anatomical, anatomy, cellFor(g))
	coarse := newPairing(g, volume, cells.coarser(2*cellFor(g)), softest, coarsePairs)
	var fine *pairing
	starts := coarse.starts(coarse.centroid())
	each(len(starts)+1, func(i int) {
		if i == 0 {
			fine = newPairing(g, volume, cells, sharpest, finePairs)
		} else {
			_, starts[i-1].Score = coarse.step(starts[i-1].Motion, false)
		}
	})
	var sharpness float64
	var found []Match
	starts = distinct(g, starts, len(starts))
	for _, round := range []struct{ optimised, refined int }{{6, 1}, {40, 6}} {
		tried := min(round.optimised, len(starts))
		found, starts = distinct(g, append(found, refine(coarse, fine, starts[:tried], round.refined, 0.01, each)...), 2), starts[tried:]
		if sharpness = fine.sharpness(found[0]); sharpness > sharp {
			break
		}
	}
	best, patches := found[0], float64(len(fine.patches))
	best.Found = sharpness > sharp || sharpness > blunt && (len(found) == 1 || best.Score-found[1].Score > lead*patches)
	return Placement{Match: best, Sharpness: sharpness * patches / best.Score, coarse: coarse, fine: fine}
}

func cellFor(g image.Grid) float64 {
	return max(finest, 0.7*min(g.World.Step(0), g.World.Step(1), g.World.Step(2)))
}

// refine optimises all starts at the coarse level, and the best few of them at the fine one.
func refine(coarse, fine *pairing, starts []Match, few int, tolerance float64, each Each) []Match {
	tried := slices.Clone(starts)
	each(len(tried), func(i int) {
		tried[i] = coarse.optimise(tried[i].Motion, 0.4)
		_, tried[i].Score = fine.step(tried[i].Motion, false)
	})
	tried = distinct(fine.grid, tried, few)
	each(len(tried), func(i int) { tried[i] = fine.optimise(tried[i].Motion, tolerance) })
	return tried
}

// distinct keeps the best few matches that are not the same.
func distinct(g image.Grid, matches []Match, most int) (kept []Match) {
	const apart = 6 // millimetres
	slices.SortStableFunc(matches, func(a, b Match) int { return cmp.Compare(b.Score, a.Score) })
	for _, m := range matches {
		if len(kept) < most && !slices.ContainsFunc(kept, func(k Match) bool { return PoseOf(g, k.Motion).Distance(PoseOf(g, m.Motion)) < apart }) {
			kept = append(kept, m)
		}
	}
	return kept
}

// pairing is patches of an image, and the classes of an anatomical one at the same softness. Within a patch
// the image is taken to be a linear function of the classes.
type pairing struct {
	grid    image.Grid
	anatomy *classes
	head    []float32 // 1 where the image is bright
	patches []block
	all     []block // of which the patches are an even sample
}

// block is a patch: its places in millimetres, and its values with a mean of 0 and a norm of 1.
type block struct {
	places [][3]float64
	values []float64
}

// newPairing blurs both to an SD in millimetres, and chooses up to so many patches.
func newPairing(g image.Grid, volume []float32, anatomy *classes, sd float64, most int) *pairing {
	p := &pairing{grid: g, anatomy: anatomy, head: make([]float32, len(volume))}
	soft := make([]float32, len(volume))
	bright := voxel.PositiveQuantile(volume, 0.99)
	for at, x := range volume {
		if x > bright/3 {
			p.head[at] = 1
		}
		if x-x == 0 {
			soft[at] = max(min(x, 2*bright), -bright)
		}
	}
	var further [3]float64
	var stride, size, span, step, rim [3]int
	for axis, n := range g.Shape {
		spacing := g.World.Step(axis)
		further[axis] = max(sd*sd, spacing*spacing/4)
		g.Diffuse(soft, axis, further[axis]/(spacing*spacing))
		stride[axis] = max(1, int(math.Round(max(1.8*sd, 3)/spacing)))
		size[axis] = min(max(3, int(math.Round((14+5*sd)/spacing/float64(stride[axis])))), max((n-2)/stride[axis], 1))
		span[axis] = (size[axis]-1)*stride[axis] + 1
		step[axis], rim[axis] = (span[axis]+1)/2, min(1, (n-1)/2) // patches overlap by half
	}
	anatomy.matchResolution(g, further)
	position := func(v [3]int) int { return (v[2]*g.Shape[1]+v[1])*g.Shape[0] + v[0] }
	inHead := slices.DeleteFunc(tile(g.Shape, span, step, rim), func(corner [3]int) bool {
		var inside float32
		for v := range voxelsOf(corner, size, stride) {
			inside += p.head[position(v)]
		}
		return 8*int(inside) <= size[0]*size[1]*size[2]
	})
	cut := func(corners [][3]int) (blocks []block) {
		for _, corner := range corners {
			var b block
			for v := range voxelsOf(corner, size, stride) {
				b.places = append(b.places, g.World.Apply([3]float64{float64(v[0]), float64(v[1]), float64(v[2])}))
				b.values = append(b.values, float64(soft[position(v)]))
			}
			removeMean(b.values)
			if norm := floats.Norm(b.values, 2); norm > 0 {
				floats.Scale(1/norm, b.values)
				blocks = append(blocks, b)
			}
		}
		return blocks
	}
	p.patches, p.all = cut(evenly(inHead, most)), cut(evenly(inHead, 6*most))
	return p
}

func (p *pairing) centroid() [3]float64 {
	return centroid(p.grid, func(at int) float32 { return p.head[at] })
}

// starts are shifts around the headers' position, and around that which joins the centres. A slab has its
// centre anywhere along the head, so those reach further up and down.
func (p *pairing) starts(centre [3]float64) (all []Match) {
	const step = 12 // millimetres, which the optimiser bridges
	other := p.anatomy.centroid()
	for _, around := range []struct {
		shift [3]float64
		reach int
	}{{reach: 1}, {[3]float64{other[0] - centre[0], other[1] - centre[1], other[2] - centre[2]}, 4}} {
		for i := range 9 * (2*around.reach + 1) {
			motion := image.Identity
			for axis, n := range [3]int{i%3 - 1, i/3%3 - 1, i/9 - around.reach} {
				motion[axis][3] = around.shift[axis] + step*float64(n)
			}
			all = append(all, Match{Motion: motion})
		}
	}
	return all
}

// optimise lengthens its steps while they gain, since far from the optimum those of Gauss and Newton are short.
func (p *pairing) optimise(motion image.Affine, tolerance float64) Match {
	const mostSteps, longer = 40, 1.6
	step, score := p.step(motion, true)
	stretch := 1.0
	for i := 0; i < mostSteps && step.Distance(Pose{}) > tolerance/stretch && stretch > 0.1; i++ {
		scaled := step
		floats.Scale(stretch, scaled[:])
		next := motion.After(scaled.Motion(p.grid))
		if further, gained := p.step(next, true); gained > score {
			motion, step, score, stretch = next, further, gained, min(stretch*longer, 4)
		} else {
			stretch /= 3
		}
	}
	return Match{Motion: motion, Score: score}
}

func (p *pairing) sharpness(best Match) float64 {
	const centimetre = 10
	least := math.Inf(1)
	for axis := range 3 {
		beside := 0.0
		for _, side := range []float64{-1, 1} {
			var shift Pose
			shift[axis] = side * centimetre
			_, score := p.step(best.Motion.After(shift.Motion(p.grid)), false)
			beside += score / 2
		}
		least = min(least, (best.Score-beside)/float64(max(len(p.patches), 1)))
	}
	return least
}

// step gives the score of a motion, which is the sum over the patches of −log(the share that is not
// explained). If it is wanted, it also gives the step that raises it.
func (p *pairing) step(motion image.Affine, wanted bool) (step Pose, score float64) {
	const (
		perfect = 0.01 // a misfit that no patch is trusted beyond
		absent  = 1e-3 // the variance of a class that hardly occurs in a patch
	)
	var curvature [6 * 6]float64
	var pull Pose
	if len(p.patches) == 0 {
		return step, 0
	}
	n, toIndex, centre := len(p.patches[0].values), p.anatomy.toIndex.After(motion), p.grid.Centre()
	rows, slopes := make([][]float64, classCount+7), make([][3]fractions, n)
	for i := range rows {
		rows[i] = make([]float64, n)
	}
	basis, left, moves := rows[:classCount], rows[classCount], rows[classCount+1:]
	for _, b := range p.patches {
		for v, place := range b.places {
			for k, x := range p.anatomy.sample(toIndex.Apply(place), &slopes[v]) {
				basis[k][v] = float64(x)
			}
		}
		fit := newRegression(basis, absent*float64(n))
		copy(left, b.values)
		weights := fit.explain(left)
		misfit := floats.Dot(left, left) + perfect
		if score -= math.Log(misfit / (1 + perfect)); !wanted {
			continue
		}
		for v, place := range b.places {
			var gradient [3]float64
			for axis := range 3 {
				rise := 0.0
				for k, w := range weights {
					rise += w * float64(slopes[v][axis][k])
				}
				for a := range gradient {
					gradient[a] += rise * toIndex[axis][a]
				}
			}
			for a := range 3 {
				i, j := (a+1)%3, (a+2)%3
				moves[a][v], moves[3+a][v] = gradient[a], (place[i]-centre[i])*gradient[j]-(place[j]-centre[j])*gradient[i]
			}
		}
		for j, row := range moves {
			fit.explain(row)
			pull[j] += floats.Dot(row, left) / misfit
			for k, other := range moves[:j+1] {
				curvature[6*k+j] += floats.Dot(row, other) / misfit
			}
		}
	}
	if wanted {
		step, _ = solve(curvature, pull)
	}
	return step, score
}

// regression is least squares on a constant and the classes, by Cholesky's factors. They are written out because
// every step makes them for every patch, and at this size gonum's take half as long again.
type regression struct {
	basis  [][]float64
	factor [classCount][classCount]float64
}

func newRegression(basis [][]float64, ridge float64) (r regression) {
	r.basis = basis
	for i, row := range basis {
		removeMean(row)
		for j, other := range basis[:i+1] {
			x := floats.Dot(row, other) - floats.Dot(r.factor[i][:j], r.factor[j][:j])
			if j < i {
				r.factor[i][j] = x / r.factor[j][j]
			} else {
				r.factor[i][i] = math.Sqrt(x + ridge)
			}
		}
	}
	return r
}

// explain takes out of a row what the classes explain, and gives their weights.
func (r *regression) explain(row []float64) (weights [classCount]float64) {
	removeMean(row)
	for i, class := range r.basis {
		weights[i] = (floats.Dot(class, row) - floats.Dot(r.factor[i][:i], weights[:i])) / r.factor[i][i]
	}
	for i := classCount - 1; i >= 0; i-- {
		for j := i + 1; j < classCount; j++ {
			weights[i] -= r.factor[j][i] * weights[j]
		}
		weights[i] /= r.factor[i][i]
		floats.AddScaled(row, -weights[i], r.basis[i])
	}
	return weights
}
