package catalog_test

import (
	"bytes"
	"cmp"
	"flag"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/cli"
	"github.com/vbimage/vbimage/internal/command/fit"
	"github.com/vbimage/vbimage/internal/command/simulate"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/catalog"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

var commands = flag.Int("commands", 120, "number of random command lines")

func pick[T any](rng *rand.Rand, from []T) T { return from[rng.IntN(len(from))] }

var (
	oddNumbers = strings.Fields("0 1 1 2 3 7 -1 0.5 0.5 0.1 0.01 1e-4 0.9 1.5 6 15 60 90 1e-30 1e-99 1e30 1e99 1e300 -1e300 1e-320 30s 1ms")
	oddValues  = []float64{0, 1, 1, 0.5, 1000, -1, 1e-40, 3e38, math.NaN(), math.Inf(1)}
)

// oddFile writes a map or a column of numbers.
func oddFile(rng *rand.Rand, dir *testkit.Dir, name string, length int, text bool) string {
	if text {
		scale, offset := pick(rng, []float64{1, 4, 4, 1e-3, 1e-320, 1e-150, 800, 1e150, 1e306, 0, -1}), pick(rng, []float64{0, 0, 0, 1, -100, 1e5, 1e12})
		column := make([]float64, length)
		for i := range column {
			column[i] = offset + scale*(float64(i)+rng.Float64())
		}
		dir.Columns(name+".txt", column)
		return name + ".txt"
	}
	common := pick(rng, oddValues)
	dir.Image(name+".nii", testkit.Values(dir.Grid.Voxels(), func(int) float64 { return pick(rng, []float64{common, common, 1, pick(rng, oddValues)}) }))
	return name + ".nii"
}

// oddValue has the form that an option asks for, so that many get past its parser.
func oddValue(rng *rand.Rand, dir *testkit.Dir, o *option.Info, model *models.Model, length int) string {
	form, value := o.Placeholder, ""
	if rest, named := strings.CutPrefix(form, "NAME"); named && o.Choices == nil {
		value = pick(rng, append(model.Names(), "t"))
		if rest == "" {
			return value
		}
		form, value = rest[1:], value+"="
	}
	switch {
	case form == "":
		return "true"
	case o.Choices != nil:
		return pick(rng, o.Choices)
	case form == "FILE" || strings.HasSuffix(form, "|FILE") && rng.IntN(2) == 0:
		return value + oddFile(rng, dir, "odd-"+o.Name, length, slices.Contains([]string{"times", "aif-data", "basis", "noise-covariance"}, o.Name))
	case strings.Contains(form, ":"):
		return value + pick(rng, oddNumbers) + ":" + pick(rng, oddNumbers)
	case form == "LIST" && rng.IntN(2) == 0:
		return pick(rng, oddNumbers) + "," + pick(rng, oddNumbers)
	}
	return value + pick(rng, oddNumbers)
}

// oddSeries writes data.nii, whose voxels are ordinary, or else constant, huge, tiny or not finite.
func oddSeries(rng *rand.Rand, dir *testkit.Dir, length int) {
	dir.Grid = nifti.NewGrid(pick(rng, [][3]int{{1, 1, 1}, {3, 2, 2}, {1, 1, 5}}), [3]float64{2, 2, 2})
	var scale, noise, level, step float64
	dir.Image("data.nii", testkit.Volumes(dir.Grid.Voxels(), length, func(_, t int) float64 {
		if t == 0 {
			scale = pick(rng, []float64{1, 1, 1, 1, 1, 1000, -1, 1e-25, 1e-42, 1e20, 1e38, math.NaN()})
			noise, level, step = pick(rng, []float64{0, 0.02, 0.02, 1}), float64(rng.IntN(2)), float64(min(1, rng.IntN(4)))
		}
		return scale * (level + step*math.Tanh(max(0, float64(t-7)/5)) + noise*rng.NormFloat64())
	})...)
}

// oddCommand fits or simulates an example of a model, with a few options added or changed.
func oddCommand(t *testing.T, rng *rand.Rand, dir *testkit.Dir, f family.Family) []string {
	example := pick(rng, f.Examples)
	model := cmp.Or(testkit.Model(t, f.Name, example, [3]int{1, 1, 1}), models.New(testkit.ExampleVolumes))
	length := pick(rng, append(slices.Repeat([]int{len(model.Volumes)}, 12), 1, 2, 4))
	oddSeries(rng, dir, length)
	args := []string{"--model=" + f.Name, "--data=data.nii", "--output=out", "--threads=1", "--overwrite"}
	for _, setting := range strings.Split(" "+example, " --")[1:] {
		args = append(args, "--"+strings.Replace(strings.ReplaceAll(setting, "'", ""), " ", "=", 1))
	}
	set := &option.Set{}
	if rng.IntN(6) > 0 {
		fit.New(set, f.Name)
	} else {
		simulate.New(set, f.Name)
		args = slices.DeleteFunc(args, func(arg string) bool { return strings.HasPrefix(arg, "--prior=") })
		args = append([]string{"simulate", args[0], "--output=out/series", "--shape=2,1,2", "--volumes=" + strconv.Itoa(length)}, args[3:]...)
		for _, name := range model.Names() {
			args = append(args, "--param="+name+"="+pick(rng, []string{"0.1", "0.5", pick(rng, oddNumbers)}))
		}
	}
	for range rng.IntN(4) {
		o := pick(rng, set.Options).Describe()
		if o.Group == "Run" || slices.Contains([]string{"model", "data", "output"}, o.Name) {
			continue
		}
		args = slices.DeleteFunc(args, func(arg string) bool { return !o.Repeatable && strings.HasPrefix(arg+"=", "--"+o.Name+"=") })
		for try := 0; try < 8; try++ {
			value := oddValue(rng, dir, o, model, length)
			if set.Find(o.Name).Set(value) == nil {
				args = append(args, "--"+o.Name+"="+value)
				break
			}
		}
	}
	return args
}

// Whatever the options and data, a command is refused as the user's to mend, or all its maps are finite.
func TestOddCommandsAreRefusedOrGiveFiniteMaps(t *testing.T) {
	if testing.Short() {
		t.Skip("takes long under an emulator")
	}
	dir, ran, fitted := testkit.New(t), 0, 0
	dir.ExampleFiles()
	for seed := range *commands {
		t.Run(strconv.Itoa(seed), func(t *testing.T) {
			rng := rand.New(rand.NewPCG(uint64(seed), 6))
			args := oddCommand(t, rng, dir, pick(rng, catalog.Families))
			var stderr bytes.Buffer
			code := cli.Main(args, io.Discard, &stderr)
			ran++
			if code != 0 && code != 2 {
				t.Errorf("%s: exit %d\n%s", args, code, &stderr)
			} else if code == 0 {
				fitted++
			}
			maps, _ := filepath.Glob("out/*.nii.gz")
			for _, path := range maps {
				signed := !strings.Contains(path, "var_")
				for _, x := range slices.Concat(testkit.Read(t, path)...) {
					if x-x != 0 || x < 0 && !signed {
						t.Errorf("%s: %s holds %g", args, path, x)
						break
					}
				}
			}
			if err := os.RemoveAll("out"); err != nil {
				t.Fatal(err)
			}
		})
	}
	if fitted < ran/4 {
		t.Errorf("only %d of %d commands got as far as a fit", fitted, ran)
	}
}
