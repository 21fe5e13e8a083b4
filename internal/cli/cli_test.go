package cli

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"unicode/utf8"

	"github.com/vbimage/vbimage/internal/command"
	"github.com/vbimage/vbimage/internal/models/catalog"
	"github.com/vbimage/vbimage/internal/option"
)

// typed runs a command line, which is split at plain spaces only.
func typed(ctx context.Context, line string) (code int, stdout, stderr string) {
	var out, messages strings.Builder
	code = run(ctx, false, strings.Split(strings.TrimSpace(line), " "), &out, &messages)
	return code, out.String(), messages.String()
}

func TestSlipsGetCauseAndFix(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, tt := range []struct{ line, cause, fix string }{
		{"--model asl --plds 1", "--plds", "mean --pld?"},
		{"--model asl --tua 1", "--tua", "mean --tau?"},
		{"--model asl --MASK=m", "--MASK", "mean --mask?"},
		{"--model asl --maxiter 3", "--maxiter", "mean --max-iterations?"},
		{"--model asl --output-dir o", "--output-dir", "mean --output?"},
		{"--vresion", "--vresion", "mean --version?"},
		{"--model asl --zzzzzzzzz", "--zzzzzzzzz", "--model asl --help lists"},
		{"-model asl", "-model", "--model"},
		{"-help", "-help", "--help"},
		{"--model poly -v", "-v", "two hyphens"},
		{"---quiet", "---quiet", "--help"},

		{"--model poly --pld 1", "--model asl", "--model poly --help"},
		{"simulate --model poly --pld 1", "--model asl", "simulate --model poly --help"},
		{"--pld 1", "--model is missing", "--model asl"},
		{"--pld 1 --model als", `"als"`, "--model asl"},
		{"--model asl --model poly", "twice", "once"},

		{"--model asl —output o", "long dash", "--output"},
		{"–model asl --pld 1", "long dash", "--model"},
		{"--pld 1 —model=asl", "long dash", "--model"},
		{"--model asl -–quiet", "long dash", "--quiet"},
		{"--model asl --max‑iterations 3", "long dash", "--max-iterations"},
		{"--model\u00a0asl", `\u00a0`, "plain space"},
		{"--model asl --t1 −1", "range", "--t1"},

		{"simulte --model asl --param a=1", "simulte", "command simulate"},
		{"asl --pld 1", `"asl"`, "--model asl"},
		{"version", `"version"`, "--version"},
		{"--model asl --pld 1, 2", `"2"`, "no spaces"},
		{"demo --overwrite false", `"false"`, "switch"},
		{"completion bash zsh", `"zsh"`, "one shell"},

		{"--model asl --output", "--output needs a value", "--output DIR"},
		{"--data --output o", "missing", "--data FILE"},
		{"--model asl --pld 1;2", "1;2", "--pld LIST"},
		{"--model asl --tau 1800", "milliseconds", "1800ms"},
		{"--help=asl", "--help takes no value", "alone"},
	} {
		code, stdout, stderr := typed(t.Context(), tt.line)
		cause, fix, _ := strings.Cut(stderr, "\nhint: ")
		if code != exitUsage || stdout != "" || !strings.Contains(cause, tt.cause) || !strings.Contains(fix, tt.fix) || strings.Contains(fix, "hint:") {
			t.Errorf("vbimage %s: exit %d\n%s%swant the cause %q and the fix %q", tt.line, code, stdout, stderr, tt.cause, tt.fix)
		}
	}
}

func TestHelpShowsEveryOptionOfEveryCommandAndModel(t *testing.T) {
	for _, c := range commands {
		models := []string{""}
		if c.takesModel {
			models = append(models, catalog.Names()...)
		}
		for _, model := range models {
			line := c.name + " --help"
			if model != "" {
				line += " --model " + model
			}
			code, help, stderr := typed(t.Context(), line)
			if code != 0 || stderr != "" {
				t.Errorf("vbimage %s: exit %d\n%s", line, code, stderr)
			}
			set, unwrapped := &option.Set{}, strings.Join(strings.Fields(help), " ")
			c.declare(set, model)
			for _, o := range set.Options {
				if info := o.Describe(); info.Help == "" || !strings.Contains(unwrapped, synopsis(info)+" "+description(info)) {
					t.Errorf("vbimage %s does not describe --%s", line, info.Name)
				}
			}
		}
	}
}

func TestEntriesWrapInTheirColumn(t *testing.T) {
	for _, term := range []string{"--short", "--" + strings.Repeat("long", 10)} {
		var b strings.Builder
		writeEntry(&b, term, strings.Repeat("word ", 50))
		for line := range strings.Lines(b.String()) {
			if at := strings.Index(line, "word"); at >= 0 && at != helpIndent+1 || utf8.RuneCountInString(line) > helpWidth+1 {
				t.Errorf("misplaced: %q", line)
			}
		}
		if strings.Count(b.String(), "word") != 50 || !strings.Contains(b.String(), term) {
			t.Errorf("incomplete:\n%s", &b)
		}
	}
}

func TestInterruptedCommandsLeaveNothing(t *testing.T) {
	series, err := os.ReadFile("../../testdata/nifti/series.nii")
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	t.Chdir(dir)
	t.Setenv("TMPDIR", dir)
	if err := os.WriteFile("series.nii", series, 0o666); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancelCause(t.Context())
	cancel(interrupted{syscall.SIGTERM})
	for _, line := range []string{
		"--model poly --degree 0 --data series.nii --output new/out",
		"simulate --model poly --degree 0 --volumes 2 --param c0=1 --output new/out",
		"demo --output new/out",
	} {
		code, _, stderr := typed(ctx, line)
		if left, _ := filepath.Glob("*"); code != 143 || len(left) != 1 {
			t.Errorf("vbimage %s: exit %d, leaving %q\n%s", line, code, left, stderr)
		}
	}
}

type runFunc func() error

func (f runFunc) Run(context.Context, command.Env) error { return f() }

func TestFailureThatIsNotTheUsersExitsWith1(t *testing.T) {
	defer func(all []entry) { commands = all }(commands)
	for says, work := range map[string]runFunc{
		os.ErrClosed.Error(): func() error { return os.ErrClosed },
		"a bug":              func() error { panic("a bug") },
	} {
		commands = []entry{commands[0], {name: "fail", declare: func(*option.Set, string) command.Runner { return work }}}
		if code, _, stderr := typed(t.Context(), "fail"); code != 1 || !strings.Contains(stderr, says) {
			t.Errorf("%s: exit %d\n%s", says, code, stderr)
		}
	}
}
