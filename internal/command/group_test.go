package command_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// trial is a table of subjects, in families of four, and the maps that go with it.
type trial struct {
	*testkit.Dir
	rng       *rand.Rand
	dose, age []float64
	lines     []string // of the table, with its header
}

func newTrial(t *testing.T, subjects int) *trial {
	s := &trial{Dir: testkit.New(t), rng: rand.New(rand.NewPCG(1, 2)), lines: []string{"id,dose,age,sex,site,arm,image"}}
	for i := range subjects {
		s.dose, s.age = append(s.dose, 100+10*s.rng.NormFloat64()), append(s.age, 20+60*s.rng.Float64())
		s.lines = append(s.lines, fmt.Sprintf("s%d,%v,%v,%c,site %d,%s,maps/s%[1]d.nii", i, s.dose[i], s.age[i], "FM"[i/6%2], i%6, []string{"none", "low", "high"}[i/12%3]))
	}
	s.table("design.csv", s.lines)
	return s
}

func (s *trial) table(name string, lines []string) { s.Text(name, strings.Join(lines, "\n")+"\n") }

// changed writes the table with one cell replaced, in a line counted from 1.
func (s *trial) changed(name string, line, column int, cell string) {
	lines := slices.Clone(s.lines)
	cells := strings.Split(lines[line-1], ",")
	cells[column] = cell
	lines[line-1] = strings.Join(cells, ",")
	s.table(name, lines)
}

// latent has an effect of 0.07 for a unit of dose and of −0.5 for men, a curve in age, and sites.
func (s *trial) latent(i int) float64 {
	return 0.07*(s.dose[i]-100) - 0.5*float64(i/6%2) + math.Sin(s.age[i]/10) + 0.3*(float64(i%6)-2.5)
}

func (s *trial) draw(family string, voxels int) [][]float32 {
	return testkit.Volumes(voxels, len(s.dose), func(_, i int) float64 {
		switch family {
		case "logit":
			return positive(s.latent(i) + math.Log(1/s.rng.Float64()-1))
		case "probit":
			return positive(s.latent(i) + s.rng.NormFloat64())
		}
		return 50 + s.latent(i) + s.rng.NormFloat64()
	})
}

func positive(x float64) float64 { return (1 + math.Copysign(1, x)) / 2 }

func (s *trial) kinship(name string, header string, entry func(i, j int) float64) {
	lines := []string{header}
	for i := range s.dose {
		var cells []string
		for j := range s.dose {
			cells = append(cells, fmt.Sprint(entry(i, j)))
		}
		lines = append(lines, strings.Join(cells, ","))
	}
	s.table(name, lines)
}

func sibling(i, j int) float64 {
	return (positive(0.5-math.Abs(float64(i/4-j/4))) + positive(0.5-math.Abs(float64(i-j)))) / 2
}

func average(values []float32) float64 {
	sum := 0.0
	for _, x := range values {
		sum += float64(x)
	}
	return sum / float64(len(values))
}

func sameMaps(t *testing.T, got, want testkit.Output, names ...string) {
	t.Helper()
	for _, name := range names {
		if !slices.EqualFunc(got.Series(name), want.Series(name), slices.Equal) {
			t.Errorf("%s is %v, want %v", name, got.Map(name), want.Map(name))
		}
	}
}

func TestGroupRecoversEachTermInItsOwnUnit(t *testing.T) {
	for _, family := range []string{"gaussian", "logit", "probit"} {
		t.Run(family, func(t *testing.T) {
			s := newTrial(t, 300)
			s.Image("y.nii", s.draw(family, 40)...)
			out := s.Run("group --data y.nii --design design.csv --family %s --fixed dose,sex --smooth age --random site", family)
			out.Says(`mean_sex is "M" minus "F"`, "40 converged")
			testkit.Near(t, "dose", average(out.Map("mean_dose")), 0.07, 0.01)
			testkit.Near(t, "sex", average(out.Map("mean_sex")), -0.5, 0.15)
			testkit.Within(t, "coverage", out.Coverage("dose", slices.Repeat([]float32{0.07}, 40)), 0.85, 1)
			testkit.Within(t, "ppos_dose", average(out.Map("ppos_dose")), 0.99, 1)
			testkit.Within(t, "ppos_sex", average(out.Map("ppos_sex")), 0, 0.2)
			testkit.Within(t, "variance_random", average(out.Map("variance_random")), 0.2, 0.6)
			testkit.Within(t, "smooth_length", average(out.Map("smooth_length")), 10, 30)
			testkit.Within(t, "freeEnergy", average(out.Map("freeEnergy")), -500, -120)

			level := 0.0
			for _, age := range s.age {
				level += math.Sin(age/10) / 300
			}
			text, err := os.ReadFile(filepath.Join(out.Dir, "smooth.txt"))
			ages := strings.Fields(string(text))
			if err != nil || len(ages) != len(out.Series("smooth_mean")) || len(ages) != len(out.Series("smooth_var")) {
				t.Fatalf("%d ages, %v", len(ages), err)
			}
			for p, word := range ages {
				age, _ := strconv.ParseFloat(word, 64)
				testkit.Near(t, "the curve at "+word, average(out.Series("smooth_mean")[p]), math.Sin(age/10)-level, math.Sqrt(average(out.Series("smooth_var")[p])))
			}
			if family == "gaussian" {
				testkit.Near(t, "intercept", average(out.Map("mean_intercept")), 43+level, 0.3)
				testkit.Near(t, "variance_noise", average(out.Map("variance_noise")), 1.0, 0.06)
				testkit.Near(t, "noise_means", out.Map("noise_means")[0]*out.Map("variance_noise")[0], 1.0, 1e-6)
			}
		})
	}
}

func TestGroupWithOneColumnIsLeastSquares(t *testing.T) {
	s := newTrial(t, 120)
	volumes := s.draw("gaussian", 2)
	y := make([]float64, len(volumes))
	for i := range y {
		y[i] = float64(volumes[i][0])
	}
	s.Image("y.nii", volumes...)
	out := s.Run("group --data y.nii --design design.csv --family gaussian --fixed DOSE")
	intercept, slope := stat.LinearRegression(s.dose, y, nil, false)
	variance := (stat.Variance(y, nil)/stat.Variance(s.dose, nil) - slope*slope) / 116 // that of Student's t with 118 degrees of freedom
	testkit.Near(t, "intercept", out.Map("mean_intercept")[0], intercept, 1e-3)
	testkit.Near(t, "slope", out.Map("mean_dose")[0], slope, 1e-5)
	testkit.Near(t, "its variance", out.Map("var_dose")[0], variance, 0.01*variance)
}

// The column d follows x but has no effect, so it takes up whatever the curve misses.
func TestGroupFollowsACurveInASkewedColumnOrSaysThatItCannot(t *testing.T) {
	const subjects, voxels = 120, 40
	s := newTrial(t, 0)
	logs, lines := make([]float64, subjects), []string{"d,right,left,log"}
	for i := range logs {
		logs[i] = 1.5 * s.rng.NormFloat64()
		lines = append(lines, fmt.Sprintf("%v,%v,%v,%v", logs[i]+s.rng.NormFloat64(), math.Exp(logs[i]), 100-math.Exp(logs[i]), logs[i]))
	}
	s.table("skew.csv", lines)
	s.Image("y.nii", testkit.Volumes(voxels, subjects, func(_, i int) float64 { return 50 + 2*logs[i] + s.rng.NormFloat64() })...)
	const model = "group --data y.nii --design skew.csv --family gaussian "
	known := s.Run(model + "--fixed d,log")
	for _, column := range []string{"right", "left"} {
		out := s.Run(model+"--fixed d --smooth %s", column)
		out.Says("40 converged")
		testkit.Near(t, "the idle effect", average(out.Map("mean_d")), average(known.Map("mean_d")), 0.5*math.Sqrt(average(known.Map("var_d"))))
		testkit.Near(t, "the noise", average(out.Map("variance_noise")), average(known.Map("variance_noise")), 0.1)
	}

	s.Image("y.nii", testkit.Volumes(2, subjects, func(_, i int) float64 { return 50 + 5*math.Sin(7*logs[i]) + s.rng.NormFloat64() })...)
	if status := s.Run(model + "--fixed d --smooth log").Map("status"); !slices.Equal(status, []float32{3, 3}) {
		t.Errorf("a fast wave has the status %v", status)
	}
}

func TestGroupNamesItsMapsSafely(t *testing.T) {
	s := newTrial(t, 72)
	s.changed("odd.csv", 1, 1, "../dose(mg/kg)")
	s.Image("y.nii", testkit.Volumes(2, 72, func(_, i int) float64 { return 1 + float64(i/12%3) + 0.01*s.rng.NormFloat64() })...)
	out := s.Run("group --data y.nii --design odd.csv --family gaussian --fixed ../dose(mg/kg),arm --reference arm=none")
	testkit.Near(t, "dose", out.Map("mean_.._dose_mg_kg.nii.gz")[0], 0.0, 0.001)
	testkit.Near(t, "low", out.Map("mean_arm_low")[0], 1.0, 0.02)
	testkit.Near(t, "high", out.Map("mean_arm_high")[0], 2.0, 0.02)
	if meaning := out.Run().Parameters[2].Meaning; meaning != `"high" minus "none" in column "arm"` {
		t.Errorf("the third effect is %s", meaning)
	}
}

func TestGroupFromAListOrInShardsIsTheSame(t *testing.T) {
	const model = "--family gaussian --fixed dose --smooth age --random site"
	s := newTrial(t, 24)
	volumes := s.draw("gaussian", 9)
	s.Image("y.nii", volumes...)
	s.table("study/design.csv", s.lines)
	for i, volume := range volumes {
		s.Grid = nifti.NewGrid([3]int{9, 1, 1}, [3]float64{1, 1, 1})
		if i == 5 {
			s.Grid.SForm.Matrix[0] = [4]float64{-1, 0, 0, 8}
			slices.Reverse(volume)
		}
		s.Image(fmt.Sprintf("study/maps/s%d.nii", i), volume)
	}
	names := []string{"mean_dose", "var_dose", "ppos_dose", "smooth_mean", "freeEnergy", "status"}
	want := s.Run("group --data y.nii --design design.csv --threads 1 " + model)
	sameMaps(t, s.Run("group --design study/design.csv "+model), want, names...)
	for i := 1; i <= 2; i++ {
		call(t, 0, fmt.Sprintf("group --data image --design study/design.csv %s --shard %d/2 --output parts", model, i))
	}
	call(t, 0, "merge parts")
	for _, name := range names {
		if !slices.EqualFunc(testkit.Read(t, "parts/"+name), want.Series(name), slices.Equal) {
			t.Errorf("the merged %s differs", name)
		}
	}
	if _, err := os.Stat("parts/smooth.txt"); err != nil {
		t.Error(err)
	}

	s.Refuse("group --design design.csv "+model, "maps/s0.nii")
	s.Image("study/maps/s3.nii", volumes[:2]...)
	s.Refuse("group --design study/design.csv "+model, "s3.nii has 2 volumes")
	s.Grid = nifti.Grid{}
	s.Image("study/maps/s3.nii", volumes[0][:8])
	s.Refuse("group --design study/design.csv "+model, "s3.nii has shape")
	s.changed("study/design.csv", 3, 6, "maps/s0.nii")
	s.Refuse("group --design study/design.csv "+model, "line 3", "listed twice")
}

func TestGroupGivesOddVoxelsAStatus(t *testing.T) {
	s := newTrial(t, 48)
	s.Image("mask.nii", slices.Repeat([]float32{1}, 6))
	s.kinship("kin.csv", "", sibling)
	binary := testkit.Volumes(6, 48, func(v, i int) float64 {
		mixed := float64(i / 2 % 2)
		return []float64{1.00001 * mixed, 0, 1, positive(s.dose[i] - 100), mixed * float64(i/6%2), mixed}[v]
	})
	binary[7][5] = float32(math.NaN())
	s.Image("lesions.nii", binary...)
	continuous := testkit.Volumes(6, 48, func(v, i int) float64 {
		y := 50 + s.rng.NormFloat64()
		return []float64{y, 0, 1, y * positive(float64(i)-4.5), y * float64(i/6%2), y}[v]
	})
	continuous[7][5] = float32(math.NaN())
	s.Image("cbf.nii", continuous...)
	for options, want := range map[string][]float32{
		"lesions.nii --family logit":                                       {1, 0, 4, 3, 3, 4},
		"lesions.nii --family probit --mask mask.nii --missing nan":        {1, 4, 4, 3, 3, 1},
		"lesions.nii --family probit --mask mask.nii --covariance kin.csv": {1, 4, 4, 3, 3, 4},
		"cbf.nii --family gaussian":                                        {1, 0, 4, 1, 3, 4},
		"cbf.nii --family gaussian --missing zero,nan":                     {1, 0, 4, 1, 3, 1},
	} {
		out := s.Run("group --design design.csv --fixed dose,sex --data %s", options)
		out.Says("(status 3)", "(status 4)")
		if got := out.Map("status"); !slices.Equal(got, want) {
			t.Errorf("%s: status %v, want %v", options, got, want)
		}
		for v, status := range want {
			if variance := out.Map("var_dose")[v]; variance > 0 != (status == 1 || status == 3) {
				t.Errorf("%s: voxel %d has the variance %g", options, v, variance)
			}
		}
	}
	out := s.Run("group --design design.csv --data cbf.nii --family gaussian")
	out.Says("see --missing")
	testkit.Near(t, "subjects", out.Map("subjects")[3], 43.0, 0)
	testkit.Near(t, "the mean without zeros", out.Map("mean_intercept")[3], 50.0, 0.5)
	out = s.Run("group --design design.csv --data cbf.nii --family gaussian --missing none")
	testkit.Near(t, "the mean with zeros", out.Map("mean_intercept")[3], 50*43/48.0, 0.5)
}

func TestGroupDropsIncompleteRowsFromDataAndCovariance(t *testing.T) {
	const model = "--family probit --fixed dose --random site"
	s := newTrial(t, 60)
	volumes := s.draw("probit", 3)
	s.Image("y.nii", volumes...)
	s.kinship("kin.csv", "", sibling)
	s.changed("gap.csv", 2, 1, "NA")
	s.Refuse("group --data y.nii --design gap.csv "+model, `gap.csv, line 2: column "dose": the value is missing`, "--drop-incomplete", "1 of 60")
	s.Run("group --data y.nii --design gap.csv --family probit --fixed age") // a column that is not used may have gaps
	got := s.Run("group --data y.nii --design gap.csv --covariance kin.csv --drop-incomplete " + model)
	got.Says("59 remain")

	s.Image("fewer.nii", volumes[1:]...)
	s.table("fewer.csv", slices.Delete(s.lines, 1, 2))
	s.dose = s.dose[1:]
	s.kinship("kin.csv", "", func(i, j int) float64 { return sibling(i+1, j+1) })
	sameMaps(t, got, s.Run("group --data fewer.nii --design fewer.csv --covariance kin.csv "+model), "mean_dose", "var_dose", "variance_related", "logEvidence")
}

func TestGroupOfRelatives(t *testing.T) {
	const voxels = 60
	s := newTrial(t, 300)
	s.kinship("kin.csv", "", func(i, j int) float64 { return 2 * sibling(i, j) })
	var shared float64
	s.Image("y.nii", testkit.Volumes(voxels, 300, func(_, i int) float64 {
		if i%4 == 0 {
			shared = s.rng.NormFloat64()
		}
		return positive(0.07*(s.dose[i]-100) + math.Sqrt(0.5)*(shared+s.rng.NormFloat64()) + s.rng.NormFloat64())
	})...)
	out := s.Run("group --data y.nii --design design.csv --family probit --fixed dose --covariance kin.csv")
	testkit.Near(t, "dose", average(out.Map("mean_dose")), 0.07, 0.01)
	testkit.Near(t, "variance_related", testkit.Median(voxels, func(v int) float64 { return float64(out.Map("variance_related")[v]) }), 0.5, 0.2)
	testkit.Within(t, "logEvidence", average(out.Map("logEvidence")), 300*math.Log(0.5), -150)

	s.kinship("chain.csv", "", func(i, j int) float64 { return math.Exp(-math.Abs(float64(i-j)) / 9) })
	s.Image("one.nii", s.draw("probit", 2)...)
	s.Run("group --data one.nii --design design.csv --family probit --covariance chain.csv --rank 3").Says("rank 3 misses")
}

func TestGroupRefusals(t *testing.T) {
	s := newTrial(t, 24)
	s.Image("y.nii", s.draw("gaussian", 2)...)
	s.Image("b.nii", s.draw("probit", 2)...)
	s.Image("ones.nii", testkit.Volumes(2, 24, func(_, _ int) float64 { return 1 })...)
	s.table("short.csv", s.lines[:24])
	s.changed("slip.csv", 5, 2, "45y")
	s.changed("case.csv", 5, 3, "f")
	s.changed("named.csv", 1, 1, "Intercept")
	s.table("sums.csv", append([]string{"a,b,c,one"}, strings.Fields(strings.Repeat("1,0,3,1 0,1,4,1 2,2,9,1 ", 8))...))
	s.kinship("kin.csv", "", sibling)
	s.kinship("upper.csv", "", func(i, j int) float64 { return sibling(i, j) * positive(float64(j-i)) })
	s.kinship("distance.csv", "", func(i, j int) float64 { return 1 - sibling(i, j) })
	s.kinship("eye.csv", "", func(i, j int) float64 { return math.Floor(sibling(i, j)) })
	ids := make([]string, 24)
	for i := range ids {
		ids[i] = fmt.Sprint("s", 23-i)
	}
	s.kinship("reversed.csv", strings.Join(ids, ","), sibling)
	s.Text("small.csv", "1 0.5\n0.5 1\n")

	const gaussian, probit = "--data y.nii --family gaussian --design ", "--data b.nii --family probit --design design.csv --covariance "
	for options, says := range map[string]string{
		"--data y.nii":                                                 "--family",
		gaussian + "absent.csv":                                        "does not exist",
		gaussian + "short.csv":                                         "23 rows under its header, but y.nii has 24 volumes",
		gaussian + "design.csv --fixed weight":                         "choose from: id, dose",
		gaussian + "design.csv --fixed dose,dose":                      "given twice",
		gaussian + "design.csv --fixed id":                             "text with 24 different values",
		gaussian + "design.csv --fixed site --random site":             "both fixed and random",
		gaussian + "design.csv --random id":                            "differs for every subject",
		gaussian + "design.csv --smooth sex":                           "is not a number",
		gaussian + "design.csv --fixed sex --reference sex=X":          "choose the --reference from: F, M",
		gaussian + "design.csv --reference sex=M":                      "not among the fixed",
		gaussian + "design.csv --covariance kin.csv":                   "needs --family probit",
		gaussian + "design.csv --rank 3":                               "without --covariance",
		gaussian + "slip.csv --fixed age":                              `line 5: column "age": "45y"`,
		gaussian + "case.csv --fixed sex":                              `"f" is spelled "F" above`,
		gaussian + "named.csv --fixed Intercept":                       "would both be written",
		gaussian + "sums.csv --fixed a,b,c":                            `column "c" is a sum`,
		gaussian + "sums.csv --fixed one":                              "always has an intercept",
		gaussian + "sums.csv --smooth one":                             "make no curve",
		"--family gaussian --design sums.csv":                          "no column of images",
		"--data y.nii --family logit --design design.csv":              "needs maps of 0 and 1, but volume 1",
		"--data ones.nii --family logit --design design.csv":           "no voxel could be fitted",
		"--data b.nii --family logit --design sums.csv --missing zero": "only ones",
		probit + "small.csv":                                           "is 2×2",
		probit + "upper.csv":                                           "not symmetric",
		probit + "distance.csv":                                        "not a covariance",
		probit + "eye.csv":                                             "relates no subject",
		probit + "reversed.csv":                                        "in another order",
	} {
		s.Refuse("group "+options, says)
	}
}
