package command_test

import (
	"math"
	"math/rand/v2"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

const lowerColumn, upperColumn, intervalColumn = 10, 11, 12

func number(t *testing.T, text string) float64 {
	t.Helper()
	x, err := strconv.ParseFloat(text, 64)
	expect.NoError(t, err)
	return x
}

// For a mean, the jackknife is Student's interval of the volumes' regional means.
func TestRegionalIntervalOfAMeanIsStudentsOverVolumes(t *testing.T) {
	d, levels := testkit.New(t), []float64{3, 5, 4, 9, 1000, 2}
	d.Image("levels.nii", testkit.Volumes(3, len(levels), func(v, i int) float64 { return levels[i] + float64(10*v) })...)
	d.Image("labels.nii", []float32{1, 1, 0})
	command := "roi " + d.Run("--model poly --degree 0 --data levels.nii --exclude 5").Dir + " --labels labels.nii"
	text, messages := printed(t, command)
	mean, sd := stat.MeanStdDev([]float64{3, 5, 4, 9, 2}, nil)
	row := records(t, text, '\t')[1]
	testkit.Near(t, "upper", number(t, row[upperColumn]), mean+5+2.776445*sd/math.Sqrt(5), 1e-3)
	if row[intervalColumn] != "over repeats" || messages != "" {
		t.Error(text, messages)
	}

	text, messages = printed(t, "roi "+d.Run("--model poly --degree 1 --data levels.nii").Dir+" --labels labels.nii")
	other, more := printed(t, "roi "+d.Run("--model gp --delt 1s --data levels.nii").Dir+" --labels labels.nii")
	if strings.Count(text+other, "too narrow") != 4 || messages+more != "" {
		t.Error("without repeats:", text, other, messages, more)
	}
	expect.NoError(t, os.Remove("levels.nii"))
	if text, messages = printed(t, command); !strings.Contains(text, "too narrow") || !strings.Contains(messages, "levels.nii") {
		t.Error("without the series:", text, messages)
	}
}

// Part of the noise is common to a region, and the series is of labels and controls.
func TestRegionalIntervalsAllowForSharedNoise(t *testing.T) {
	const regions, size = 200, 16
	d, rng, protocol := testkit.New(t), rand.New(rand.NewPCG(14, 3)), phantom.PCASL()
	curve := protocol.Curve(10, 1.1, 0)
	shared := testkit.Volumes(regions, 2*len(curve), func(int, int) float64 { return 0.5 * rng.NormFloat64() })
	d.Image("raw.nii", testkit.Volumes(regions*size, 2*len(curve), func(v, i int) float64 {
		return 500 + float64(i%2)*curve[i/2] + float64(shared[i][v/size]) + 0.5*rng.NormFloat64()
	})...)
	d.Image("labels.nii", testkit.Values(regions*size, func(v int) float64 { return float64(1 + v/size) }))
	fit := d.Run("--model asl --data raw.nii --iaf tc %s", strings.Join(protocol.Flags(), " "))
	covered := func(flags string) float64 {
		text, _ := printed(t, "roi "+fit.Dir+" --labels labels.nii"+flags)
		rows := records(t, text, '\t')[1:]
		return testkit.Fraction(2*regions, func(i int) bool {
			truth := []float64{10, 1.1}[i%2]
			return number(t, rows[i][lowerColumn]) < truth && truth < number(t, rows[i][upperColumn])
		})
	}
	testkit.Within(t, "coverage over repeats", covered(""), 0.92, 0.98)
	testkit.Within(t, "coverage over voxels", covered(" --interval voxels"), 0, 0.6)
}

func TestRegionalIntervalsKeepTheirPartsWhenOneRepeatIsLost(t *testing.T) {
	const regions = 400
	d, rng, protocol := testkit.New(t), rand.New(rand.NewPCG(15, 3)), phantom.PCASL()
	protocol.Repeats = 3
	curve := protocol.Curve(10, 1.1, 0)
	d.Image("diff.nii", testkit.Volumes(regions, len(curve), func(_, i int) float64 { return curve[i] + 0.3*rng.NormFloat64() })...)
	d.Image("labels.nii", testkit.Values(regions, func(v int) float64 { return float64(1 + v) }))
	flow := func(flags string) (width, covered float64) {
		text, _ := printed(t, "roi "+d.Run("--model asl --data diff.nii --outliers keep %s %s", strings.Join(protocol.Flags(), " "), flags).Dir+" --labels labels.nii")
		rows := records(t, text, '\t')[1:]
		ends := func(i int) (float64, float64) {
			return number(t, rows[2*i][upperColumn-1]), number(t, rows[2*i][upperColumn])
		}
		return testkit.Median(regions, func(i int) float64 { lo, hi := ends(i); return hi - lo }),
			testkit.Fraction(regions, func(i int) bool { lo, hi := ends(i); return lo < 10 && 10 < hi })
	}
	whole, _ := flow("")
	width, covered := flow("--exclude 8")
	testkit.Within(t, "widening", width/whole, 0.9, 1.3)
	testkit.Within(t, "coverage", covered, 0.92, 0.98)
}

func TestRegionalKtransCountsTheVoxelsThatDoNotLeak(t *testing.T) {
	d := testkit.New(t)
	d.Image("ktrans.nii", testkit.Values(40, func(v int) float64 { return 0.2 * float64(v/30) }))
	d.Image("labels.nii", testkit.Values(40, func(int) float64 { return 1 }))
	const model = "--model dce --input conc --delt 4s --aif parker --delay 20s "
	call(t, 0, "simulate "+model+"--volumes 60 --param ktrans=ktrans.nii --param ve=0.3 --param vp=0.03 --noise-sd 0.01 --output conc.nii")
	text, _ := printed(t, "roi "+d.Run(model+"--data conc.nii --kinetics auto").Dir+" --labels labels.nii")
	const parameterColumn, meanColumn = 2, 6
	means := map[string]float64{}
	for _, row := range records(t, text, '\t')[1:] {
		means[row[parameterColumn]] = number(t, row[meanColumn])
	}
	testkit.Near(t, "ktrans, over all", means["ktrans"], 0.05, 0.003)
	testkit.Near(t, "ve, where there is one", means["ve"], 0.3, 0.02)
}

func TestRegionsListTheFurtherMapsThatWereSaved(t *testing.T) {
	d := testkit.New(t)
	d.Image("labels.nii", []float32{1, 1, 2})
	d.Image("b1.nii", []float32{0.8, 1, 1.2})
	d.Image("vfa.nii", []float32{30, 31, 32}, []float32{60, 61, 62}, []float32{40, 41, 42})
	text, _ := printed(t, "roi --labels labels.nii "+d.Run("--model vfa --data vfa.nii --fa 2,8,20 --tr 5ms --b1 b1.nii --save b1,fit,std").Dir)
	var listed []string
	rows := records(t, text, '\t')[1:]
	for _, row := range rows {
		listed = append(listed, row[0]+row[2])
	}
	if got := strings.Join(listed, " "); got != "1t1 1sig0 1b1 2t1 2sig0 2b1" {
		t.Fatal("the rows are", got)
	}
	testkit.Near(t, "the mean B1", number(t, rows[2][6]), 0.9, 1e-6)
}

func TestRegionalIntervalsOfImagesThatWereScaled(t *testing.T) {
	d := testkit.New(t)
	d.Image("a.nii", []float32{3}, []float32{5})
	d.Image("b.nii", []float32{40}, []float32{80})
	d.Image("labels.nii", []float32{1})
	text, _ := printed(t, "roi --labels labels.nii "+d.Run("--model poly --degree 0 --data a.nii --more-data b.nii --data-scale 1,0.1").Dir)
	mean, sd := stat.MeanStdDev([]float64{3, 5, 4, 8}, nil)
	testkit.Near(t, "upper", number(t, records(t, text, '\t')[1][upperColumn]), mean+3.182446*sd/2, 1e-3)
}

// Version 0.2 did not read BackgroundSuppressionPulseTime, and recorded the default efficiency.
func TestAnOlderResultIsRebuiltWithItsOwnDefaults(t *testing.T) {
	d := testkit.New(t)
	d.Image("diff.nii", []float32{9}, []float32{10}, []float32{12})
	d.Image("labels.nii", []float32{1})
	d.Text("diff.json", `{"BackgroundSuppression": true, "BackgroundSuppressionPulseTime": [1.9, 3.1]}`)
	out := d.Run("--model asl --data diff.nii --pld 1.8 --tau 1.8 --m0-blood 1000 --alpha 0.85")
	command, record := "roi --labels labels.nii "+out.Dir, out.Dir+"/run.json"
	want, _ := printed(t, command)
	text, err := os.ReadFile(record)
	expect.NoError(t, err)
	older := regexp.MustCompile(`("alpha":\s*\{[^}]*)"flag"`).ReplaceAllString(string(text), `$1"default"`)
	d.Text(record, older)
	if got, messages := printed(t, command); older == string(text) || got != want || messages != "" {
		t.Errorf("the table is\n%s%s\nwant\n%s", got, messages, want)
	}
}

func TestRegionsOfAPlainMap(t *testing.T) {
	d := testkit.New(t)
	d.Image("mean_cbf.nii", []float32{10, 20, 0, float32(math.NaN()), 7, 0})
	d.Image("labels.nii", []float32{1, 1, 1, 1, 2, 0})
	first := func(flags string) string {
		text, _ := printed(t, "roi mean_cbf.nii --labels labels.nii"+flags)
		return strings.Join(records(t, text, '\t')[1][:10], " ")
	}
	for _, c := range [][2]string{{first(""), "1 n/a cbf n/a 2 2 15 15 7.071068 n/a"}, {first(" --keep-zeros"), "1 n/a cbf n/a 3 1 10 10 10 n/a"}} {
		if c[0] != c[1] {
			t.Errorf("got %s, want %s", c[0], c[1])
		}
	}
	d.Image("var_cbf.nii", []float32{1, 4, 0, 0, 1, 0})
	if got := first(""); !strings.HasSuffix(got, " 12") { // (10 + 20/4) / (1 + 1/4)
		t.Error("with variances:", got)
	}
}

// The map is the x of each voxel, within a ball. The atlas has a finer grid that runs the other way, and two halves.
func TestAtlasOnAMapInItsSpace(t *testing.T) {
	d := testkit.New(t)
	draw := func(name string, n int, step, shift, radius float64, value func(x float64) float64) {
		d.Grid = nifti.NewGrid([3]int{n, n, n}, [3]float64{math.Abs(step), math.Abs(step), math.Abs(step)})
		corner := -step * float64(n-1) / 2
		d.Grid.QForm, d.Grid.SForm = nifti.QForm{}, nifti.SForm{Code: nifti.AlignedSpace, Matrix: image.Affine{{step, 0, 0, corner + shift}, {0, step, 0, corner}, {0, 0, step, corner}}}
		space := d.Grid.Space()
		d.Image(name, testkit.Values(n*n*n, func(at int) float64 {
			if p := space.World.Apply(space.Point(at)); math.Hypot(p[0]-shift, math.Hypot(p[1], p[2])) < radius {
				return value(p[0] - shift)
			}
			return 0
		}))
	}
	halves := func(x float64) float64 { return 5 + math.Copysign(2, x) }
	draw("map.nii", 40, 4, 0, 62, func(x float64) float64 { return x })
	draw("atlas.nii", 44, -3, 0, 60, halves)
	draw("moved.nii", 44, -3, 20, 60, halves)
	text, messages := printed(t, "roi map.nii --atlas atlas.nii")
	rows := records(t, text, '\t')
	if len(rows) != 3 || rows[1][0] != "3" || rows[2][0] != "7" || strings.Contains(messages, "warning") {
		t.Fatal(text, messages)
	}
	testkit.Near(t, "left", number(t, rows[1][6]), -3.0/8*60, 0.3) // the centroid of half a ball
	testkit.Near(t, "right", number(t, rows[2][6]), 3.0/8*60, 0.3)
	testkit.Near(t, "voxels", number(t, rows[1][4]), 2.0/3*math.Pi*15*15*15, 100)
	if _, messages := printed(t, "roi map.nii --atlas moved.nii"); !strings.Contains(messages, "moved.nii does not match the brain") {
		t.Error("of an atlas that lies beside the brain:", messages)
	}
}
