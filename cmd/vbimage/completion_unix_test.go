//go:build unix

package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/vbimage/vbimage/internal/models/catalog"
	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// TestCompletionInBash types into an interactive bash, and has it echo each line as it was completed.
func TestCompletionInBash(t *testing.T) {
	const (
		library   = "/usr/share/bash-completion/bash_completion"
		tab       = "\t"
		insertAll = "\x1b*"
		lineStart = "\x01"
	)
	_, err := os.Stat(library)
	testkit.Need(t, "bash-completion", err)
	cases := []struct{ typed, key, want string }{
		{"sim", tab, "simulate"},
		{"--mod", tab, "--model"},
		{"--model ", insertAll, "--model " + strings.Join(slices.Sorted(slices.Values(catalog.Names())), " ")},
		{"--model=vf", tab, "--model=vfa"},
		{"--model asl --labeli", tab, "--model asl --labeling"},
		{"--model dce --labeli", tab, "--model dce --labeli"},
		{"--model=dce --kin", tab, "--model=dce --kinetics"},
		{"simulate --model dce --kinetics 2", tab, "simulate --model dce --kinetics 2cxm"},
		{"--model asl --iaf ", insertAll, "--model asl --iaf ct ctb diff tc tcb"},
		{"--model asl --data ser", tab, "--model asl --data series.nii"},
	}
	keys := "source " + library + "\nsource <(vbimage completion bash)\n"
	for _, c := range cases {
		keys += "vbimage " + c.typed + c.key + lineStart + "echo \n"
	}
	dir := t.TempDir()
	expect.NoError(t, os.WriteFile(filepath.Join(dir, "series.nii"), nil, 0o666))
	var screen bytes.Buffer
	bash := exec.CommandContext(t.Context(), testkit.NeedTool(t, "bash"), "--norc", "-i")
	bash.Dir, bash.Stdin, bash.Stderr = dir, strings.NewReader(keys), &screen
	bash.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + dir, "TERM=dumb", "INPUTRC=/dev/null", "GORACE=atexit_sleep_ms=0"}
	bash.SysProcAttr = &syscall.SysProcAttr{Setsid: true} // or it would take over the tester's terminal
	out, err := bash.Output()
	lines := strings.Split(strings.TrimSpace(string(out)), "\n")
	if err != nil || len(lines) != len(cases) {
		t.Fatalf("bash: %v\n%s\n%s", err, out, &screen)
	}
	for i, c := range cases {
		if want := "vbimage " + c.want; lines[i] != want {
			t.Errorf("%q became %q, want %q", c.typed+c.key, lines[i], want)
		}
	}
}
