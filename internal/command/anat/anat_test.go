package anat_test

import (
	"encoding/binary"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/gzip"

	"github.com/vbimage/vbimage/internal/anatomy/synthetic"
	"github.com/vbimage/vbimage/internal/cli"
	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/register/warp"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

var person = synthetic.NewPerson(1)

// moved takes a point of the series to the T1-weighted image: a turn of 0.1 about the vertical, and a shift.
var moved = image.Affine{{math.Cos(0.1), -math.Sin(0.1), 0, 5}, {math.Sin(0.1), math.Cos(0.1), 0, -4}, {0, 0, 1, 3}}

const asl = "--model asl --data asl.nii --iaf diff --tau 1.8 --pld 1.8 --repeats 4 --m0 m0.nii --m0-tr 10 --quiet "

func header(g image.Grid) nifti.Grid {
	return nifti.Grid{Shape: g.Shape, Spacing: g.Spacing, Unit: nifti.Millimetre, SForm: nifti.SForm{Code: nifti.ScannerSpace, Matrix: g.World}}
}

func write(dir *testkit.Dir, name string, v image.Volume) {
	dir.Grid = header(v.Grid)
	dir.Image(name, v.Values)
}

// participant is a template, a sagittal T1-weighted image and an ASL scan in the working folder, with their truth.
type participant struct {
	*testkit.Dir
	t1, templateGrey image.Volume
	tissues          [synthetic.Air + 1][]float32
	series           image.Grid
}

func newParticipant(t *testing.T) participant {
	p := participant{Dir: testkit.New(t), series: synthetic.Box(4, [3]float64{180, 220, 160})}
	brain, grey, white := synthetic.Template(3)
	write(p.Dir, "my-tpl/T1w.nii", brain)
	write(p.Dir, "my-tpl/gm.nii", grey)
	write(p.Dir, "my-tpl/wm.nii", white)

	g := synthetic.Box(2.5, [3]float64{180, 220, 200})
	g.World = g.World.After(image.Affine{{0, 0, -1, float64(g.Shape[0] - 1)}, {-1, 0, 0, float64(g.Shape[1] - 1)}, {0, -1, 0, float64(g.Shape[2] - 1)}})
	g.Shape = [3]int{g.Shape[1], g.Shape[2], g.Shape[0]}
	p.tissues, p.templateGrey = synthetic.Fractions(g, person), grey
	p.t1 = person.Image(g, p.tissues, synthetic.T1Weighted, 15)
	write(p.Dir, "t1.nii", p.t1)

	seen := synthetic.Fractions(p.series, warp.Chain{moved, person})
	m0 := person.Image(p.series, seen, [...]float32{700, 1000, 800, 60, 300, 450, 0}, 3)
	write(p.Dir, "m0.nii", m0)
	var differences [][]float32
	for _, noise := range []float32{0.02, 0.01, -0.02, -0.01} {
		differences = append(differences, p.series.NewVolume(func(at int) float32 {
			return m0.Values[at]*(0.008*seen[synthetic.Grey][at]+0.002*seen[synthetic.White][at]) + noise
		}).Values)
	}
	p.Image("asl.nii", differences...)
	return p
}

// missedBy is the mean distance between where an ITK field takes the voxels of the brain, and where they belong.
func missedBy(field [][]float32, g image.Grid, brain []float32, miss func(from, to [3]float64) (a, b [3]float64)) float64 {
	var sum, n float64
	for at, inside := range brain {
		if inside > 0.5 {
			p := g.World.Apply(g.Point(at))
			a, b := miss(p, [3]float64{p[0] - float64(field[0][at]), p[1] - float64(field[1][at]), p[2] + float64(field[2][at])})
			sum, n = sum+math.Hypot(math.Hypot(a[0]-b[0], a[1]-b[1]), a[2]-b[2]), n+1
		}
	}
	return sum / n
}

func (p participant) checkFields(t *testing.T, out testkit.Output, g image.Grid, brain []float32, truth warp.Transform) {
	t.Helper()
	from := missedBy(out.Series("from_template"), g, brain, func(from, to [3]float64) (_, _ [3]float64) { return truth.Apply(from), to })
	to := missedBy(out.Series("to_template"), p.templateGrey.Grid, p.templateGrey.Values, func(from, to [3]float64) (_, _ [3]float64) { return from, truth.Apply(to) })
	t.Logf("the fields are %.2f and %.2f mm off", from, to)
	testkit.Within(t, "the larger error of the fields, in mm", max(from, to), 0, 2.5) // a voxel of the head
}

// agreement is Dice's coefficient of two fractions.
func agreement(a, b []float32) float64 {
	var both, sum float64
	for at := range a {
		both, sum = both+float64(min(a[at], b[at])), sum+float64(a[at]+b[at])
	}
	return 2 * both / sum
}

func vbimage(t *testing.T, command string) {
	t.Helper()
	var said strings.Builder
	if code := cli.Main(strings.Fields(command+" --quiet"), io.Discard, &said); code != 0 || said.Len() > 0 {
		t.Fatalf("vbimage %s: exit %d\n%s", command, code, &said)
	}
}

func same(t *testing.T, a, b string, maps ...string) {
	t.Helper()
	for _, name := range maps {
		if !slices.Equal(testkit.Read(t, a+"/"+name)[0], testkit.Read(t, b+"/"+name)[0]) {
			t.Errorf("%s differs between %s and %s", name, a, b)
		}
	}
}

// The parts share one participant, and one analysis of the head.
func TestFromAHeadToTheTemplate(t *testing.T) {
	p := newParticipant(t)
	anat := p.Run("anat --data t1.nii --template my-tpl --report")
	fit := p.Run(asl+"--anat %s --segment --save template --report", anat.Dir)
	if strings.Contains(anat.Stderr+fit.Stderr, "warning") {
		t.Errorf("a sound head gets warnings:\n%s%s", anat.Stderr, fit.Stderr)
	}

	t.Run("the maps of anat", func(t *testing.T) {
		testkit.Within(t, "Dice of grey matter", agreement(anat.Map("gm"), p.tissues[synthetic.Grey]), 0.85, 1)
		testkit.Within(t, "Dice of white matter", agreement(anat.Map("wm"), p.tissues[synthetic.White]), 0.85, 1)
		grey, white, csf, mask, corrected, bias := anat.Map("gm"), anat.Map("wm"), anat.Map("csf"), anat.Map("mask"), anat.Map("corrected"), anat.Map("bias")
		for at, x := range p.t1.Values {
			if sum := grey[at] + white[at] + csf[at]; math.Abs(float64(sum-mask[at])) > 1e-4 || math.Abs(float64(corrected[at]*bias[at]-x)) > 1e-3 {
				t.Fatalf("the fractions add up to %g in a mask of %g, and corrected times bias is %g for %g", sum, mask[at], corrected[at]*bias[at], x)
			}
		}
		warped, want := anat.Map("template/corrected"), synthetic.T1Weighted[synthetic.Grey]/synthetic.T1Weighted[synthetic.White]
		testkit.Near(t, "grey matter in the template", meanWhere(warped, func(at int) bool { return p.templateGrey.Values[at] > 0.9 }), want, 0.05)
		if run := fit.Run(); run.Template.Name != "mytpl" || *run.Quality.TemplateMatch != *anat.Run().Quality.TemplateMatch {
			t.Errorf("the fit records %+v and %+v", run.Template, run.Quality)
		}
	})

	t.Run("the fields are ITK's", func(t *testing.T) {
		p.checkFields(t, anat, p.t1.Grid, anat.Map("mask"), person)
		p.checkFields(t, fit, p.series, fit.Map("status"), warp.Chain{moved, person})
		file, err := os.Open(anat.Dir + "/to_template.nii.gz")
		expect.NoError(t, err)
		defer func() { _ = file.Close() }()
		content, err := gzip.NewReader(file)
		expect.NoError(t, err)
		var words [35]int16 // dim begins at byte 40, and intent_code at 68
		expect.NoError(t, binary.Read(content, binary.LittleEndian, &words))
		if words[20] != 5 || words[24] != 1 || words[25] != 3 || words[34] != 1007 {
			t.Errorf("dim is %v, and the intent %d", words[20:28], words[34])
		}
	})

	t.Run("flow lands on the template's grey matter", func(t *testing.T) {
		warped, grey := fit.Map("template/mean_cbf"), p.templateGrey.Values
		testkit.Near(t, "CBF in the template's grey matter, over cbf_gm", meanWhere(warped, func(at int) bool { return grey[at] > 0.9 })/(*fit.Run().Quality.GreyCBF), 1.0, 0.1)
	})

	t.Run("with any model, nothing fades at the edge and the variance is that of the error", func(t *testing.T) {
		const volumes, slope = 24, 7
		m0, random := testkit.Read(t, "m0.nii")[0], rand.New(rand.NewPCG(1, 2))
		p.Image("ramp.nii", testkit.Volumes(len(m0), volumes, func(at, t int) float64 { return float64(m0[at]) + slope*float64(t) + random.NormFloat64() })...)
		out := p.Run("--model poly --degree 1 --data ramp.nii --anat %s --segment --save template", anat.Dir)
		name := out.Run().Parameters[1].Name
		means, variances := out.Map("template/mean_"+name), out.Map("template/var_"+name)
		var squares, expected float64
		for at, inside := range out.Map("template/mask") {
			miss := float64(means[at] - slope*inside)
			if squares, expected = squares+miss*miss, expected+float64(variances[at]); math.Abs(miss) > 0.2 || (variances[at] > 0) != (inside > 0) {
				t.Fatalf("where the mask is %g, the slope is %g and its variance %g", inside, means[at], variances[at])
			}
		}
		testkit.Within(t, "the squared error over the variance", squares/expected, 0.8, 1.2)
		if strings.Contains(out.Stderr, "tissue maps") {
			t.Error(out.Stderr)
		}
	})

	t.Run("--segment is as if the maps had been given", func(t *testing.T) {
		direct := p.Run(asl + "--anat t1.nii --segment --template my-tpl --pvc --save template --report")
		given := p.Run(asl+"--anat t1.nii --gm %[1]s/gm.nii.gz --wm %[1]s/wm.nii.gz --mask %[1]s/mask.nii.gz --pvc", anat.Dir)
		same(t, direct.Dir, given.Dir, "pvgm", "pvwm", "status", "mean_cbf", "mean_cbfwm")
		p.checkFields(t, direct, p.series, direct.Map("status"), warp.Chain{moved, person})
		if strings.Contains(direct.Stderr, "report") {
			t.Errorf("the fit cannot be replayed:\n%s", direct.Stderr)
		}
	})

	t.Run("shards and --overwrite", func(t *testing.T) {
		for _, shard := range []string{"1/2", "2/2"} {
			vbimage(t, asl+"--anat "+anat.Dir+" --template my-tpl --segment --save template --output parts --shard "+shard)
		}
		vbimage(t, "merge parts --clean")
		same(t, "parts", fit.Dir, "template/mean_cbf", "template/var_cbf", "template/mask", "from_template")
		vbimage(t, asl+"--mask "+fit.Dir+"/status.nii.gz --output parts --overwrite")
		if _, err := os.Stat("parts/template"); err == nil {
			t.Error("the folder template outlives its result")
		}
		vbimage(t, asl+"--anat "+anat.Dir+" --segment --save template --output parts --overwrite")
		saved, err := result.Open("parts")
		expect.NoError(t, err)
		expect.NoError(t, saved.VerifyAll(t.Context()))
	})

	t.Run("refusals", func(t *testing.T) {
		p.Refuse(asl+"--segment", "missing --anat")
		p.Refuse(asl+"--anat t1.nii --save template", "--save template needs")
		p.Refuse(asl+"--anat t1.nii --segment --gm m0.nii", "--segment and --gm cannot")
		p.Refuse(asl+"--anat "+fit.Dir, "not a result of vbimage anat")
		p.Refuse(asl+"--anat "+anat.Dir+" --template my-tpl/T1w.nii", "was not made with this --template")
		p.Refuse(asl+"--anat t1.nii --segment --max-memory 60M", "the anatomy of t1.nii needs about")
		p.Refuse("anat --data t1.nii --max-memory 60M", "needs about")
		p.Refuse("anat --data asl.nii", "4 volumes")
		p.Grid = nifti.Grid{Shape: p.t1.Shape, Spacing: p.t1.Spacing}
		p.Image("nowhere.nii", p.t1.Values)
		p.Refuse("anat --data nowhere.nii", "no qform or sform")
		p.Refuse("anat --data t1.nii --template nowhere.nii", "no qform or sform")
		write(p.Dir, "my-tpl/wm.nii", p.t1)
		p.Refuse("anat --data t1.nii --template my-tpl", "wm.nii is not on the grid")
	})
}

func meanWhere(values []float32, wanted func(at int) bool) float64 {
	var sum, n float64
	for at, x := range values {
		if wanted(at) {
			sum, n = sum+float64(x), n+1
		}
	}
	return sum / n
}
