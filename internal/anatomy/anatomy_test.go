package anatomy_test

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/vbimage/vbimage/internal/anatomy"
	"github.com/vbimage/vbimage/internal/anatomy/synthetic"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/testing/expect"
)

var person = synthetic.NewPerson(1)

// grid is sagittal, with its first axis towards the back and its second downwards.
var grid = func() image.Grid {
	g := synthetic.Box(2.5, [3]float64{180, 220, 200})
	g.World = g.World.After(image.Affine{{0, 0, 1, 0}, {-1, 0, 0, float64(g.Shape[1] - 1)}, {0, -1, 0, float64(g.Shape[2] - 1)}})
	g.Shape = [3]int{g.Shape[1], g.Shape[2], g.Shape[0]}
	return g
}()

var truth = sync.OnceValue(func() [synthetic.Air + 1][]float32 { return synthetic.Fractions(grid, person) })

func head() image.Volume { return person.Image(grid, truth(), synthetic.T1Weighted, 15) }

func brainShare(at int) float32 {
	return truth()[synthetic.CSF][at] + truth()[synthetic.Grey][at] + truth()[synthetic.White][at]
}

func template(t *testing.T, withPriors bool) *anatomy.Template {
	t1, grey, white := synthetic.Template(2.5)
	priors := []image.Volume{grey, white}
	if !withPriors {
		priors = nil
	}
	template, err := anatomy.NewTemplate(t.Context(), t1, priors...)
	expect.NoError(t, err)
	return template
}

func analyse(t *testing.T, t1 image.Volume, template *anatomy.Template) *anatomy.Result {
	t.Helper()
	r, err := anatomy.Analyse(t.Context(), sched.Pool{Threads: 2}, t1, template)
	expect.NoError(t, err)
	return r
}

func atMost(t *testing.T, what string, got, limit float64) {
	t.Helper()
	if t.Logf("%s: %.3g", what, got); !(got <= limit) {
		t.Errorf("%s = %.3g, want at most %g", what, got, limit)
	}
}

func checkTissues(t *testing.T, r *anatomy.Result) {
	t.Helper()
	var both, brain float64
	for at := range grid.Voxels() {
		if brainShare(at) > 0.5 {
			brain++
		}
	}
	var gains []float64
	for _, at := range r.Brain {
		if brainShare(int(at)) > 0.5 {
			point := grid.World.Apply(grid.Point(int(at)))
			found := r.Bias.At(r.Bias.World.Inverse().Apply(point))
			both, gains = both+1, append(gains, math.Log(float64(found)/person.Gain(point)))
		}
	}
	atMost(t, "1 − Dice of the brain", 1-2*both/(brain+float64(len(r.Brain))), 0.04)
	atMost(t, "the SD of the bias that is left", stat.StdDev(gains, nil), 0.02)
	for tissue, found := range map[synthetic.Tissue][]float32{synthetic.Grey: r.Grey, synthetic.White: r.White} {
		var miss, sum, want float64
		for v, at := range r.Brain {
			miss, sum = miss+math.Abs(float64(found[v]-truth()[tissue][at])), sum+float64(found[v])
		}
		for _, f := range truth()[tissue] {
			want += float64(f)
		}
		atMost(t, "the mean error of a fraction", miss/float64(len(r.Brain)), 0.06)
		atMost(t, "the error of a volume", math.Abs(sum/want-1), 0.1)
	}
	if r.Doubts != nil {
		t.Error(r.Doubts)
	}
}

func TestTissuesOfAHeadAndOfAStrippedBrain(t *testing.T) {
	t1 := head()
	checkTissues(t, analyse(t, t1, nil))
	for at := range t1.Values {
		if brainShare(at) < 0.5 {
			t1.Values[at] = float32(math.NaN())
		}
	}
	checkTissues(t, analyse(t, t1, nil))
}

func TestTheMappingToATemplateIsRightAndInvertible(t *testing.T) {
	if testing.Short() {
		t.Skip("heavy")
	}
	for _, withPriors := range []bool{true, false} {
		r := analyse(t, head(), template(t, withPriors))
		checkTissues(t, r)
		var miss, loop float64
		for _, at := range r.Brain {
			p := grid.World.Apply(grid.Point(int(at)))
			got, want := r.HeadToTemplate.Apply(p), person.Apply(p)
			back := r.TemplateToHead.Apply(got)
			miss, loop = miss+floats.Distance(got[:], want[:], 2), max(loop, floats.Distance(back[:], p[:], 2))
		}
		atMost(t, "the mean error in mm", miss/float64(len(r.Brain)), 1.1)
		atMost(t, "the largest error there and back", loop, 0.3)
		atMost(t, "the folding", -r.Figures.LeastJacobian, -0.2)
		if withPriors {
			alone, err := anatomy.Analyse(t.Context(), sched.Pool{Threads: 1}, head(), template(t, true))
			if err != nil || alone.Figures != r.Figures || !slices.Equal(alone.Grey, r.Grey) {
				t.Errorf("one thread gives %v, %v, and two %v", alone.Figures, err, r.Figures)
			}
		}
	}
}

func TestAnUnfitImageIsNamed(t *testing.T) {
	contrast := func(csf, grey, white float32) image.Volume {
		signals := synthetic.T1Weighted
		signals[synthetic.CSF], signals[synthetic.Grey], signals[synthetic.White] = csf, grey, white
		return person.Image(grid, truth(), signals, 15)
	}
	changed := func(value func(at int, old float32) float32) image.Volume {
		t1 := head()
		return t1.NewVolume(func(at int) float32 { return value(at, t1.Values[at]) })
	}
	slab := func(slices int) image.Volume {
		t1 := head()
		t1.Shape[2], t1.Values = slices, t1.Values[:slices*t1.Stride(2)]
		return t1
	}
	random := rand.New(rand.NewPCG(27, 0))
	lesion := changed(func(at int, old float32) float32 {
		if p := grid.World.Apply(grid.Point(at)); floats.Distance(p[:], []float64{28, -15, 30}, 2) < 20 {
			return 450
		}
		return old
	})
	for _, c := range []struct {
		says     string
		t1       image.Volume
		template *anatomy.Template
	}{
		{"T1-weighted", contrast(1000, 500, 350), nil}, {"not T1-weighted", contrast(60, 600, 450), nil},
		{"slab", slab(20), nil}, {"edge cuts through", slab(50), nil},
		{"background is -", changed(func(_ int, old float32) float32 { return old - 100 }), nil},
		{"no brain", changed(func(int, float32) float32 { return 0 }), nil},
		{"MP2RAGE", changed(func(_ int, old float32) float32 {
			return max(old, 900*random.Float32()*float32(max(0, 1-int(old)/100)))
		}), nil},
		{"as a lesion is", lesion, nil}, {"darker than the template", lesion, template(t, true)},
	} {
		r, err := anatomy.Analyse(t.Context(), sched.Pool{Threads: 2}, c.t1, c.template)
		said := fault.FirstLine(cmp.Or(err, errors.New("")))
		if err == nil {
			said = fmt.Sprint(r.Doubts)
		}
		if !strings.Contains(said, c.says) || err != nil && !fault.Is(err) {
			t.Errorf("got %q, want %q", said, c.says)
		}
	}
}
