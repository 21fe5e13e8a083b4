package command_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

const rosterRows = 24

// roster writes a table of a header and a line for each row, and a map wherever a cell names one. Each
// subject's flow is scaled by a gain, which may be nil.
func roster(d *testkit.Dir, header string, line func(i int) string, gain func(i int) float64) {
	rng, lines := rand.New(rand.NewPCG(26, 8)), []string{header}
	volumes := testkit.Volumes(40, rosterRows, func(_, i int) float64 {
		if gain == nil {
			return 50 + 5*rng.NormFloat64()
		}
		return gain(i) * (50 + 5*rng.NormFloat64())
	})
	for i, volume := range volumes {
		lines = append(lines, line(i))
		if cells := strings.Split(line(i), ","); strings.HasSuffix(line(i), ".nii") {
			d.Image(cells[len(cells)-1], volume)
		}
	}
	d.Image("y.nii", volumes...)
	d.Text("t.csv", strings.Join(lines, "\n")+"\n")
}

// checkWarning wants no warning if says is empty, and otherwise just one.
func checkWarning(t *testing.T, what string, out testkit.Output, says string) {
	t.Helper()
	if got := out.Run().Warnings; len(got) != min(len(says), 1) || !strings.Contains(strings.Join(got, ""), says) {
		t.Errorf("%s: the warnings are %q, want %q", what, got, says)
	}
}

const fitRoster = "group --design t.csv --family gaussian "

func TestGroupFindsASubjectInSeveralRows(t *testing.T) {
	d := testkit.New(t)
	roster(d, "id,Subject ID,site,visit", func(i int) string { return fmt.Sprintf("%d,P%02d,site%d,%d", i, i/2, i/6, i%2) }, nil)
	for flags, says := range map[string]string{"": "P00 is in several rows (12 of the 12", "--random site": "--random Subject ID"} {
		checkWarning(t, flags, d.Run(fitRoster+"--data y.nii --fixed visit %s", flags), says)
	}
	roster(d, "who,visit", func(i int) string { return fmt.Sprintf("sub-%d,%d", i/2, i%2) }, nil)
	for flags, says := range map[string]string{"--fixed visit": "--random who", "--fixed visit --random who": "", "--fixed visit,who": ""} {
		checkWarning(t, flags, d.Run(fitRoster+"--data y.nii %s", flags), says)
	}
	roster(d, "map", func(i int) string { return fmt.Sprintf("sub-%02d_ses-%d_cbf.nii", min(i, 22), i/23) }, nil)
	checkWarning(t, "in the paths", d.Run(fitRoster), "sub-22 is in several rows (1 of the 23")
	roster(d, "patient", func(i int) string { return []string{"no", "yes"}[i%2] }, nil)
	checkWarning(t, "a diagnosis", d.Run(fitRoster+"--data y.nii --fixed patient"), "")
}

func TestGroupFindsAPathOfAnotherSubject(t *testing.T) {
	same, shifted := func(i int) int { return i + 1 }, func(i int) int { return (i+1)%rosterRows + 1 }
	swapped := func(i int) int { return i + 1 + map[int]int{4: 3, 7: -3}[i] }
	d := testkit.New(t)
	for _, names := range []string{"sub-%02d,sub-%02d/cbf.nii", "%d,out/sub-%03d_run-1_cbf.nii", "P%03d,2mm/P%03d_cbf.nii", "sub-A%d,a%d.nii", "%d,cbf_%02d.nii", "sub-%d,Subject%d/cbf.nii"} {
		for says, number := range map[string]func(int) int{"": same, "on line 2, but": shifted, "on line 6, but": swapped} {
			roster(d, "participant_id,map", func(i int) string { return fmt.Sprintf(names, i+1, number(i)) }, nil)
			checkWarning(t, names, d.Run(fitRoster), says)
		}
	}
	for _, c := range []struct {
		names  string
		number func(int) int
	}{{"%d,map_%d.nii", func(i int) int { return i }}, {"10%02d,sub-%02d.nii", shifted}, {"%d,a%[1]dx/run-%[2]d.nii", func(i int) int { return 1 + i%3 }}} {
		roster(d, "participant_id,map", func(i int) string { return fmt.Sprintf(c.names, i+1, c.number(i)) }, nil)
		checkWarning(t, "another numbering, "+c.names, d.Run(fitRoster), "")
	}
}

func TestGroupFindsAMapOnAnotherScale(t *testing.T) {
	d := testkit.New(t)
	line := func(i int) string { return fmt.Sprintf("%c,m%d.nii", "ab"[i/18], i) }
	person := func(i int) float64 { return math.Exp(0.25 * math.Sin(2.4*float64(i))) } // an SD of 18%
	for factor, says := range map[float64]string{1: "", 1.6: "", 0.6: "", 96: "m4.nii are", 1.0 / 60: "m4.nii are 0.01", 6: "(1 of the 24"} {
		roster(d, "arm,map", line, func(i int) float64 { return person(i) * math.Pow(factor, positive(0.5-math.Abs(float64(i-4)))) })
		checkWarning(t, fmt.Sprint("a factor of ", factor), d.Run(fitRoster+"--fixed arm"), says)
	}
	roster(d, "own", func(int) string { return "20" }, func(i int) float64 { return 1 / float64(1+59*(i/23)) })
	checkWarning(t, "beside its own variance", d.Run(fitRoster+"--data y.nii --data-var own"), "volume 24 of")
	roster(d, "arm,map", line, func(i int) float64 { return float64(1 + 9*(i/18)) })
	checkWarning(t, "a category that is ten times the other", d.Run(fitRoster+"--fixed arm --variance-by arm"), "")
	checkWarning(t, "and is not in the model", d.Run(fitRoster+"--data y.nii"), "of y.nii (row")
}

func TestGroupFindsAStrayCategory(t *testing.T) {
	d := testkit.New(t)
	with := func(levels string, cells ...string) {
		roster(d, "kind,age", func(i int) string {
			if all := strings.Fields(levels); i >= len(cells) {
				return fmt.Sprint(all[i%len(all)], ",", i)
			}
			return fmt.Sprint(cells[i], ",", i)
		}, nil)
	}
	for _, c := range []struct{ levels, cells, flag, says string }{
		{"control patient", "ctrl", "fixed", `"ctrl" on line 2 is the only row`},
		{"control patient", "ptaient ptaient", "fixed", `beside "patient"`},
		{"0 1", "11", "fixed", "11 on line 2 is a third value"},
		{"0 1", "1.0", "fixed", ""},
		{"control patient", "sibling sibling", "fixed", ""},
		{"groupA groupB", "groupC groupC", "fixed", ""},
		{"HER2+ HER2-", "", "fixed", ""},
		{"Oxford Leeds Bristol", "Oxfrd", "random", `beside "Oxford"`},
		{"Oxford Leeds Bristol", "York", "random", ""},
	} {
		with(c.levels, strings.Fields(c.cells)...)
		checkWarning(t, c.cells, d.Run(fitRoster+"--data y.nii --%s kind", c.flag), c.says)
	}
	with("control patient", "control", "control.")
	d.Refuse(fitRoster+"--data y.nii --fixed kind", `"control." is spelled "control" above`)
}

func TestAnEffectsNameIsNoFormula(t *testing.T) {
	d := testkit.New(t)
	roster(d, "-age", func(i int) string { return fmt.Sprint(i * i % 17) }, nil)
	const fit = fitRoster + "--data y.nii --fixed=-age --permutations 50 "
	whole := d.Run(fit).Dir
	for _, command := range []string{fit + "--shard 1/2 --output parts", fit + "--shard 2/2 --output parts", "merge parts"} {
		printed(t, command)
	}
	for _, dir := range []string{whole, "parts"} {
		text, err := os.ReadFile(filepath.Join(dir, "permutations.tsv"))
		expect.NoError(t, err)
		if !strings.HasPrefix(string(text), "intercept\t'-age\n") {
			t.Errorf("%s has the header %.20q", dir, text)
		}
		testkit.Read(t, filepath.Join(dir, "pfwe_-age"))
	}
}
