package slurm

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/testing/expect"
)

// The words pass through two shells: that of the printed script, and that of the job.
func TestWordsStayText(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("this needs a shell")
	}
	dir := t.TempDir()
	const sbatch = "#!/bin/sh\ncat >job; printf '%s\\0' \"$@\" >options; SLURM_ARRAY_TASK_ID=0 sh job >words && echo 1\n"
	if err := os.WriteFile(filepath.Join(dir, "sbatch"), []byte(sbatch), 0o777); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", dir+":"+os.Getenv("PATH"))
	t.Chdir(dir)
	read := func(name string) string {
		text, _ := os.ReadFile(name) // if it is missing, the comparison fails
		return string(text)
	}
	pieces := []string{"a", " ", "'", `"`, `\`, "$x", "$(id)", "`id`", "\n", "\r\n", "\nEND\n", "\n#SBATCH -x\n", ";;", ")", "*", "~", "#", "é", "\xff", "{a,b}", "!", "%", "\t"}
	words := rapid.SliceOfN(rapid.Map(rapid.SliceOfN(rapid.SampledFrom(pieces), 0, 4), func(p []string) string { return strings.Join(p, "") }), 20, 20)
	for seed := range 10 {
		want := slices.Concat(pieces, words.Example(seed))
		plan := Plan{Command: append([]string{"printf", `%s\0`}, want...), Tasks: [][]string{want}, Options: want, Dir: dir, Logs: dir, ArraySize: 1}
		if out, err := exec.Command("sh", "-c", plan.Script()).CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		joined := strings.Join(want, "\x00") + "\x00"
		if got := read("words"); got != joined+joined || !strings.Contains(read("options"), joined) {
			t.Fatalf("got %q and the options %q, want %q", got, read("options"), joined)
		}
		if job := read("job"); strings.Contains(job, "\r\n") || strings.Contains(job, "\n#SBATCH") {
			t.Fatalf("sbatch would misread %q", job)
		}
	}
}

func TestArraySizeIsTheLowerLimit(t *testing.T) {
	for config, want := range map[string]int{
		"MaxArraySize            = 1001\nMaxJobCount = 5\n":                                1001,
		"MaxArraySize = 100001\nSchedulerParameters = bf_continue,max_array_tasks=500,x\n": 500,
		"MaxArraySize = 10\nSchedulerParameters = max_array_tasks=500\n":                   10,
		"": DefaultArraySize,
	} {
		if got, err := arraySize(config); got != want || err != nil {
			t.Errorf("%q: %d, %v; want %d", config, got, err, want)
		}
	}
	if _, err := arraySize("MaxArraySize = 0\n"); !fault.Is(err) {
		t.Errorf("a cluster without arrays gave %v", err)
	}
}

func TestOptionsForSbatch(t *testing.T) {
	for _, word := range []string{"--time=10", "-pshort", "--job-name=a b", "--wait-all-nodes=0", "--account=x", "--dependency=afterok:1", "--cluster-constraint=x"} {
		if _, err := ParseOption(word); err != nil {
			t.Errorf("%s: %v", word, err)
		}
	}
	for _, word := range []string{"", "short", "--", "-p short", "--time=1 --mem=1G", "--array=1", "--arr=1", "-a1", "-W", "--wrap=x", "--comment=x"} {
		if _, err := ParseOption(word); !fault.Is(err) {
			t.Errorf("%q was taken", word)
		}
	}
}

// fake puts scripts in the place of Slurm's programs.
func fake(t *testing.T, scripts map[string]string) {
	t.Helper()
	if runtime.GOOS == "windows" {
		t.Skip("this needs a shell")
	}
	dir := t.TempDir()
	for name, script := range scripts {
		expect.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte("#!/bin/sh\n"+script), 0o777))
	}
	t.Setenv("PATH", dir+":"+os.Getenv("PATH"))
	t.Chdir(dir)
}

func TestOnlyFinalStatesHaveEnded(t *testing.T) {
	fake(t, map[string]string{"squeue": `printf '%s\n' "1 tag RESV_DEL_HOLD" "2 tag COMPLETED" "3 tag SPECIAL_EXIT" "4 other RUNNING" "5 tag TIMEOUT" "6 tag NEW_STATE"`})
	if ids, err := Queued(t.Context(), "tag"); err != nil || !slices.Equal(ids, []string{"1", "3", "6"}) {
		t.Errorf("got %v, %v", ids, err)
	}
}

func TestBannersAndInheritedVariables(t *testing.T) {
	fake(t, map[string]string{"sbatch": `cat >/dev/null; echo "$SLURM_MEM_PER_NODE$SBATCH_WAIT$SBATCH_ARRAY_INX$SBATCH_ACCOUNT $*" >>seen
		printf 'Welcome; call 555\n42;north\nYour quota is 7\n'`})
	for _, name := range []string{"SLURM_MEM_PER_NODE", "SBATCH_WAIT", "SBATCH_ARRAY_INX", "SBATCH_ACCOUNT"} {
		t.Setenv(name, "8")
	}
	plan := Plan{Command: []string{"true"}, Tasks: [][]string{{"a"}}, Then: []string{"true"}, Dir: ".", Logs: ".", ArraySize: 1}
	ids, err := plan.Submit(t.Context())
	printed, failed := exec.Command("sh", "-c", plan.Script()).Output()
	seen, _ := os.ReadFile("seen")
	if err != nil || failed != nil || !slices.Equal(ids, []string{"42", "42"}) || string(printed) != "42\n42\n" ||
		strings.Count("\n"+string(seen), "\n8 --") != 4 || strings.Count(string(seen), "afterok:42\n") != 2 {
		t.Errorf("got %v, %v, and from the script %q, %v; sbatch saw:\n%s", ids, err, printed, failed, seen)
	}
	t.Setenv("SBATCH_CLUSTERS", "north")
	expect.Refusal(t, CheckEnvironment(), "SBATCH_CLUSTERS")
}
