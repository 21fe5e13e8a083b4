package anatomy

import (
	"fmt"

	"gonum.org/v1/gonum/stat"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/register/warp"
)

// Figures are those by which a result is judged. The last three are 0 without a template.
type Figures struct {
	Brain, Grey, White, CSF float64 // millilitres
	// Match is the correlation of the head with the warped template, within the brain.
	Match float64
	// The least and the greatest factor by which the warp changes a volume, without the affine part. It folds at 0.
	LeastJacobian, GreatestJacobian float64
}

// Doubt is a reason to look at a result: what was measured, and what it may mean. It is a whole sentence without its full stop.
type Doubt string

func (r *Result) doubt(format string, args ...any) {
	r.Doubts = append(r.Doubts, Doubt(fmt.Sprintf(format, args...)))
}

// judgeMapping compares the contrasts of the head and of the warped template, within the head's own brain.
func (r *Result) judgeMapping(m *warp.Registration, head, template image.Volume, brain image.Mask) {
	var x, y []float64
	for at, in := range brain {
		if in {
			x, y = append(x, float64(head.Values[at])), append(y, float64(template.Values[at]))
		}
	}
	r.Figures.Match, r.Figures.LeastJacobian, r.Figures.GreatestJacobian = stat.Correlation(x, y, nil), m.LeastJacobian, m.GreatestJacobian
}

func (r *Result) judgeTissues(g image.Grid, c corrected, brain image.Mask) error {
	volume := func(fractions []float32) float64 {
		sum := 0.0
		for _, f := range fractions {
			sum += float64(f)
		}
		return g.Millilitres(sum)
	}
	f := &r.Figures
	f.Brain, f.Grey, f.White, f.CSF = g.Millilitres(float64(len(r.Brain))), volume(r.Grey), volume(r.White), volume(r.CSF)
	return nil
}
