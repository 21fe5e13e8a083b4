package command_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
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
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// call runs a command line as it is, and checks its exit code and messages.
func call(t *testing.T, code int, command string, says ...string) {
	t.Helper()
	var stderr bytes.Buffer
	if got := cli.Main(strings.Fields(command), &stderr, &stderr); got != code {
		t.Fatalf("vbimage %s: exit %d, want %d\n%s", command, got, code, &stderr)
	}
	for _, phrase := range says {
		if !strings.Contains(stderr.String(), phrase) {
			t.Errorf("vbimage %s: no %q in:\n%s", command, phrase, &stderr)
		}
	}
}

func readRun(t *testing.T, dir string) *result.Run {
	t.Helper()
	run, err := result.ReadRun(dir)
	if err != nil {
		t.Fatal(err)
	}
	return run
}

// checkSame compares two folders byte for byte, by their checksums, and what they say of themselves.
func checkSame(t *testing.T, got, want string) {
	t.Helper()
	a, b := readRun(t, got), readRun(t, want)
	if !slices.Equal(a.Outputs, b.Outputs) || !slices.Equal(a.Parameters, b.Parameters) || !slices.Equal(a.Choices, b.Choices) ||
		!slices.Equal(a.Warnings, b.Warnings) || a.Status != b.Status {
		t.Errorf("%s differs from %s:\n%+v\n%+v", got, want, a, b)
	}
}

// dceFit takes its injection time from the data, which every shard must do alike. Some voxels are
// all zero, and there is no mask.
func dceFit(dir *testkit.Dir, voxels int) string {
	p := phantom.ExtendedTofts(phantom.Spec{Shape: [3]int{voxels / 10, 10, 1}, Noise: 0.02})
	for t := range phantom.Frames {
		clear(p.Images["conc"].Values[t*voxels+5:][:40])
	}
	dir.Phantom(p, "conc")
	return "--model dce --input conc --delt 3s --aif parker --data conc.nii "
}

func TestShardsMergeToTheSameFiles(t *testing.T) {
	dir := testkit.New(t)
	fit := dceFit(dir, 300) + "--kinetics auto --save fit,std,iauc "
	whole := dir.Run("%s", fit)
	for i := 1; i <= 3; i++ {
		call(t, 0, fmt.Sprintf("%s --shard %d/3 --threads %[2]d --output parts", fit, i))
		testkit.Within(t, "voxels in a shard", float64(readRun(t, result.ShardDir("parts", i, 3)).Status.Masked()), 86, 87)
	}
	call(t, 0, "merge parts")
	checkSame(t, "parts", whole.Dir)
	call(t, 2, "merge parts", "--overwrite")
	call(t, 2, fit+"--shard 1/3 --output parts", "already holds a result")
	call(t, 0, "merge parts --overwrite --clean")
	checkSame(t, "parts", whole.Dir)
	if left, _ := filepath.Glob("parts/shard*"); left != nil {
		t.Errorf("--clean left %v", left)
	}
}

func TestShardsLearnTheSameNoise(t *testing.T) {
	dir, rng := testkit.New(t), rand.New(rand.NewPCG(1, 0))
	dir.Image("vfa.nii", testkit.Volumes(300, 3, func(v, i int) float64 { return []float64{600, 750, 490}[i] + float64(1+v/30)*rng.NormFloat64() })...)
	const fit = "--model vfa --data vfa.nii --tr 5ms --fa 2,8,15 "
	call(t, 0, fit+"--shard 1/2 --output parts")
	call(t, 0, fit+"--shard 2/2 --output parts")
	call(t, 0, "merge parts")
	checkSame(t, "parts", dir.Run(fit).Dir)
}

func TestMergeNamesEveryFault(t *testing.T) {
	dir := testkit.New(t)
	fit := dceFit(dir, 100) + "--delay 30s --output parts --shard "
	for _, shard := range []string{"1/6", "2/6", "3/6", "5/6 --kinetics tofts"} {
		call(t, 0, fit+shard)
	}
	dceFit(dir, 110)
	call(t, 0, fit+"6/6")
	if err := os.CopyFS("parts/spare", os.DirFS("parts/shard-2-of-6")); err != nil {
		t.Fatal(err)
	}
	dir.Text("parts/shard-3-of-6/var_ve.nii.gz", "")
	call(t, 2, "merge parts", "2/6 is duplicated", "3/6 is damaged", "var_ve", "4/6 is missing", "5/6 differs", "--kinetics", "6/6 differs", "--data")
	if _, err := result.ReadRun("parts"); err == nil {
		t.Error("a failed merge left a result")
	}
	call(t, 2, "merge .", "no finished shard")
	call(t, 2, fit+"7/6", "from 1 to 6")
	call(t, 2, fit+"1/100", "70 voxels")
	call(t, 2, fit+"4/6 --spatial ktrans", "spatial prior cannot be sharded")
}

func TestPassesGiveTheSameFiles(t *testing.T) {
	dir := testkit.New(t)
	fit := dceFit(dir, 30000) + "--save fit,residuals "
	dir.Image("conc.nii.gz", testkit.Read(t, "conc.nii")...)
	whole := dir.Run("%s", fit)
	for _, flags := range []string{fit + "--max-memory 44M", fit + "--max-memory 70M", strings.Replace(fit, ".nii", ".nii.gz", 1) + "--max-memory 44M"} {
		out := dir.Run("%s", flags)
		checkSame(t, out.Dir, whole.Dir)
		if out.Run().Passes < 2 {
			t.Errorf("%s took one pass", flags)
		}
	}
	dir.Refuse(fit+"--max-memory 10M", "limit is 10 MB", "--max-memory")
	dir.Refuse(fit+"--max-memory 44M --spatial ktrans", "spatial prior takes all voxels at once")
}

func TestUncompressedShardsMergeUncompressed(t *testing.T) {
	dir := testkit.New(t)
	fit := dceFit(dir, 100) + "--uncompressed "
	for _, shard := range []string{"1/2", "2/2"} {
		call(t, 0, fit+"--output parts --shard "+shard)
	}
	call(t, 0, "merge parts")
	checkSame(t, "parts", dir.Run("%s", fit).Dir)
}

func TestAJoinedSeriesIsKnownByItsOrder(t *testing.T) {
	dir := testkit.New(t)
	dceFit(dir, 100)
	const fit = "--model poly --degree 1 --data conc.nii --more-data conc.nii --data-order "
	turns, follows := dir.Run(fit+"interleave --report"), dir.Run(fit+"concatenate")
	if strings.Contains(turns.Stderr, "curves") {
		t.Errorf("the report did not find its curves:\n%s", turns.Stderr)
	}
	dir.Refuse("compare "+turns.Dir+" "+follows.Dir, "different data")
}

func TestAKilledCleanIsFinished(t *testing.T) {
	dir := testkit.New(t)
	fit := dceFit(dir, 100) + "--output parts --shard "
	for _, shard := range []string{"1/3", "2/3", "3/3"} {
		call(t, 0, fit+shard)
	}
	call(t, 0, "merge parts")
	expect.NoError(t, errors.Join(os.RemoveAll("parts/shard-1-of-3"), os.Remove("parts/shard-2-of-3/mean_ve.nii.gz")))
	call(t, 0, "merge parts --clean", "merged already")
	if left, _ := filepath.Glob("parts/shard*"); left != nil {
		t.Errorf("%v are left", left)
	}
	call(t, 0, fit+"1/3 --overwrite --kinetics tofts")
	call(t, 2, "merge parts --clean", "already holds a result")
	readRun(t, "parts/shard-1-of-3")
}

func TestEveryCommandKeepsToTheLimit(t *testing.T) {
	dir := testkit.New(t)
	dir.Grid = nifti.NewGrid([3]int{100, 100, 30}, [3]float64{1, 1, 1})
	dir.Image("data.nii", testkit.Volumes(300000, 2, func(v, t int) float64 { return float64(1 + v%7 + t) })...)
	dir.Image("labels.nii", testkit.Values(300000, func(int) float64 { return 1 }))
	out := dir.Run("--model poly --degree 0 --data data.nii --report --max-memory 40M")
	out.Says("there is no report", "needs about")
	for _, command := range []string{"report " + out.Dir, "roi --labels labels.nii " + out.Dir, "compare --output c " + out.Dir + " " + out.Dir, "classes --output c --data " + out.Dir + "/mean_c0"} {
		call(t, 2, command+" --max-memory 40M", "needs about", "--max-memory")
	}
}
