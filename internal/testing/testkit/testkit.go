// Package testkit lets tests drive the whole command with images and text files that they make.
package testkit

import (
	"bytes"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/cli"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/testing/phantom"
)

// Dir is a test's working folder.
type Dir struct {
	t    testing.TB
	runs int
	// Grid is that of the images that are written; by default a row of voxels.
	Grid nifti.Grid
	// TimeStep goes into their headers.
	TimeStep float64
}

// New makes a temporary folder the working directory of a test.
func New(t testing.TB) *Dir {
	t.Chdir(t.TempDir())
	return &Dir{t: t}
}

// Image writes volumes as a NIfTI file.
func (d *Dir) Image(name string, volumes ...[]float32) {
	d.t.Helper()
	spec := nifti.Spec{Grid: d.Grid, TimeStep: d.TimeStep}
	if spec.Grid.Voxels() == 0 {
		spec.Grid = nifti.NewGrid([3]int{len(volumes[0]), 1, 1}, [3]float64{1, 1, 1})
	}
	if len(volumes) > 1 {
		spec.Volumes = len(volumes)
	}
	var file bytes.Buffer
	expect.NoError(d.t, nifti.NewWriter().Write(&file, spec, strings.HasSuffix(name, ".gz"), func(t int, values []float32) error {
		copy(values, volumes[t])
		return nil
	}))
	d.Text(name, file.String())
}

// Phantom writes an image of a phantom as NAME.nii, and any plasma curve as aif.txt.
func (d *Dir) Phantom(p *phantom.Phantom, name string) {
	d.t.Helper()
	d.Grid = p.Grid
	d.Image(name+".nii", slices.Collect(slices.Chunk(p.Images[name].Values, p.Grid.Voxels()))...)
	if p.Plasma != nil {
		d.Columns("aif.txt", p.Plasma)
	}
}

// Text writes a file.
func (d *Dir) Text(name, content string) {
	d.t.Helper()
	expect.NoError(d.t, os.MkdirAll(filepath.Dir(name), 0o777))
	expect.NoError(d.t, os.WriteFile(name, []byte(content), 0o666))
}

// Columns writes columns of numbers as a table.
func (d *Dir) Columns(name string, columns ...[]float64) {
	d.t.Helper()
	var text []byte
	for row := range columns[0] {
		for _, column := range columns {
			text = fmt.Appendf(text, "%v ", column[row])
		}
		text = append(text, '\n')
	}
	d.Text(name, string(text))
}

// Output is the folder and the messages of a run.
type Output struct {
	t           testing.TB
	Dir, Stderr string
	maps        map[string][][]float32
}

func (d *Dir) run(command string) (Output, int) {
	d.runs++
	out := Output{t: d.t, Dir: fmt.Sprintf("out%d", d.runs), maps: map[string][][]float32{}}
	var stdout, stderr bytes.Buffer
	code := cli.Main(append(strings.Fields(command), "--output="+out.Dir), &stdout, &stderr)
	out.Stderr = stderr.String()
	return out, code
}

// Run runs a command line with a new --output, and fails the test unless it succeeds.
func (d *Dir) Run(format string, args ...any) Output {
	d.t.Helper()
	command := fmt.Sprintf(format, args...)
	out, code := d.run(command)
	if code != 0 {
		d.t.Fatalf("vbimage %s: exit %d\n%s", command, code, out.Stderr)
	}
	return out
}

// Refuse checks that a command line exits with 2, writes nothing, and says all of the given things.
func (d *Dir) Refuse(command string, says ...string) {
	d.t.Helper()
	out, code := d.run(command)
	if _, err := os.Stat(out.Dir); code != 2 || err == nil {
		d.t.Errorf("vbimage %s: exit %d, folder written: %v\n%s", command, code, err == nil, out.Stderr)
	}
	out.Says(says...)
}

// Says checks that the messages hold each of the phrases.
func (o Output) Says(phrases ...string) {
	o.t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(o.Stderr, phrase) {
			o.t.Errorf("no %q in:\n%s", phrase, o.Stderr)
		}
	}
}

// Run reads run.json.
func (o Output) Run() *result.Run {
	o.t.Helper()
	run, err := result.ReadRun(o.Dir)
	if err != nil {
		o.t.Fatal(err)
	}
	return run
}

// Series reads a map of several volumes.
func (o Output) Series(name string) [][]float32 {
	o.t.Helper()
	if o.maps[name] == nil {
		o.maps[name] = Read(o.t, filepath.Join(o.Dir, name))
	}
	return o.maps[name]
}

// Map reads a 3D map.
func (o Output) Map(name string) []float32 {
	o.t.Helper()
	return o.Series(name)[0]
}

// Coverage is the fraction of voxels whose truth is within 1.96 SD of a parameter's mean.
func (o Output) Coverage(param string, truth []float32) float64 {
	o.t.Helper()
	mean, variance := o.Map("mean_"+param), o.Map("var_"+param)
	return Fraction(len(truth), func(v int) bool { return math.Abs(float64(mean[v]-truth[v])) < 1.96*math.Sqrt(float64(variance[v])) })
}

// MedianError is the median of |mean/truth − 1| for a parameter.
func (o Output) MedianError(param string, truth []float32) float64 {
	o.t.Helper()
	mean := o.Map("mean_" + param)
	return Median(len(truth), func(v int) float64 { return math.Abs(float64(mean[v]/truth[v] - 1)) })
}

// Read reads all volumes of an image.
func Read(t testing.TB, path string) [][]float32 {
	t.Helper()
	reader, err := nifti.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = reader.Close() }()
	volumes := make([][]float32, reader.Header.Volumes)
	for i := range volumes {
		volumes[i] = make([]float32, reader.Header.Grid.Voxels())
		if err := reader.ReadVolume(volumes[i]); err != nil {
			t.Fatal(err)
		}
	}
	return volumes
}

// Each puts a flag before each of the values, which are separated by spaces.
func Each(flag, values string) string {
	return flag + " " + strings.Join(strings.Fields(values), " "+flag+" ")
}
