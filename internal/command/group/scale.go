package group

import (
	"fmt"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/voxel"
)

// checkScales warns of a map whose values are of another size than those of the rest. It would decide the whole fit.
// The sample has a volume for each row, and then any variances.
func (g *Command) checkScales(in *family.Input, sample *voxel.Series) {
	n := g.subjects.Design.Rows
	levels := make([]float64, n)
	for i := range levels {
		// A map of contrasts that is mostly noise is as large as its own variance says.
		if levels[i] = logSize(sample.Volumes[i]); len(sample.Volumes) > n && math.Abs(levels[i]-logSize(sample.Volumes[n+i])/2) < math.Ln2 {
			levels[i] = math.NaN()
		}
	}
	all, categories := spreadOf(levels), g.subjects.Categorical()
	strays, worst := 0, -1
	for i, level := range levels {
		stray := all.excludes(level)
		for k := 0; stray && k < len(categories); k++ { // a whole category may differ, and the model allows for that
			var fellows []float64
			for j, class := range categories[k].Of {
				if class == categories[k].Of[i] {
					fellows = append(fellows, levels[j])
				}
			}
			own := spreadOf(fellows)
			stray = spread{own.centre, max(own.sd, all.sd)}.excludes(level)
		}
		if stray {
			if strays++; worst < 0 || math.Abs(level-all.centre) > math.Abs(levels[worst]-all.centre) {
				worst = i
			}
		}
	}
	if strays > 0 {
		in.Explain("the values of %s are %.2g times those of the typical subject (%d of the %d maps are on another scale), which can make or hide an effect; check its unit and calibration, or leave its row out",
			g.nameOf(worst), math.Exp(levels[worst]-all.centre), strays, n)
	}
}

// nameOf names the map of one of the rows that are fitted.
func (g *Command) nameOf(row int) string {
	if g.subjects.Images != nil {
		return g.subjects.Images[row]
	}
	return fmt.Sprintf("volume %d of %s (row %[1]d of the table)", g.subjects.Rows[row]+1, g.data.Value)
}

// logSize is the logarithm of the upper quartile of the magnitudes that are not 0, or NaN if those are few.
func logSize(values []float32) float64 {
	const fewest = 8
	var sizes []float32
	for _, x := range values {
		if x != 0 && x-x == 0 {
			sizes = append(sizes, max(x, -x))
		}
	}
	if len(sizes) < fewest {
		return math.NaN()
	}
	return math.Log(float64(voxel.Quantile(sizes, 0.75)))
}

// spread is the median and the robust SD of some logarithms.
type spread struct{ centre, sd float64 }

func spreadOf(levels []float64) spread {
	const normalMAD, leastSD = 0.6745, 0.12 // whole-brain CBF varies by 0.15 to 0.2 between healthy people
	var known []float32
	for _, x := range slices.DeleteFunc(slices.Clone(levels), math.IsNaN) {
		known = append(known, float32(x))
	}
	if len(known) < 3 {
		return spread{math.NaN(), math.NaN()}
	}
	centre := voxel.Quantile(known, 0.5)
	for i, x := range known {
		known[i] = max(x-centre, centre-x)
	}
	few := 1 + 4/float64(len(known)) // few subjects can be alike by chance
	return spread{float64(centre), max(few*float64(voxel.Quantile(known, 0.5))/normalMAD, leastSD)}
}

// excludes asks for 5 SD, which chance gives in about 1 study in 700.
func (s spread) excludes(level float64) bool { return math.Abs(level-s.centre) > 5*s.sd }
