package main

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/rogpeppe/go-internal/testscript"
)

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"vbimage": main}) }

// TestScript runs testdata/script/NAME.txtar as the subtest NAME. Besides testscript's own commands
// and those below, a script has $FIXTURES (testdata/nifti), and $PYTHON under the condition [nibabel].
func TestScript(t *testing.T) { testscript.Run(t, scriptParams(t)) }

func scriptParams(t *testing.T) testscript.Params {
	fixtures, err := filepath.Abs("../../testdata/nifti")
	if err != nil {
		t.Fatal(err)
	}
	commands := map[string]func(*testscript.TestScript, bool, []string){}
	for _, c := range scriptCommands {
		commands[strings.Fields(c.usage)[0]] = c.call
	}
	return testscript.Params{
		Dir: "testdata/script", Cmds: commands, Condition: condition, RequireUniqueNames: true,
		Setup: func(env *testscript.Env) error {
			env.Setenv("FIXTURES", fixtures)
			env.Setenv("PYTHON", python)
			env.Setenv("VBIMAGE_SIMD", os.Getenv("VBIMAGE_SIMD"))
			env.Setenv("GORACE", "atexit_sleep_ms=0") // or each command takes a second under -race
			return nil
		},
	}
}

// An IMAGE may select volumes, counted from 0, as in out/modelfit[3,1]. NUMBERS are separated by
// commas, the first axis running fastest, and are repeated to fill the image. A TOLERANCE is absolute,
// or relative as in 2%; without one, values must be equal. "!" inverts a comparison.
var scriptCommands = []scriptCommand{
	{"exits CODE PROGRAM ARG...", exits},
	{"refuses PATTERN PROGRAM ARG...", refuses},
	{"stops INT|TERM|KILL CODE PROGRAM ARG...", stops},
	{"files DIR [NAME...]", files},
	{"json FILE FIELD.FIELD [VALUE]", jsonField},
	{"shape IMAGE X,Y,Z,VOLUMES [DATATYPE]", shape},
	{"values IMAGE NUMBERS|IMAGE [TOLERANCE]", values},
	{"median IMAGE NUMBERS|IMAGE [TOLERANCE]", median},
	{"samemaps DIR DIR [TOLERANCE]", sameMaps},
	{"image FILE X,Y,Z,VOLUMES NUMBERS|IMAGE [flipped|shifted]", image},
	{"phantom DIR pcasl|pasl [-FLAG=VALUE...]", makePhantom},
	{"scans DIR STEM...", scans},
	{"damage FILE truncate|checksum", damage},
}

// scriptCommand gives a mismatch as its error, and ends the script for any other fault.
type scriptCommand struct {
	usage string
	run   func(ts *testscript.TestScript, args []string) error
}

func (c scriptCommand) call(ts *testscript.TestScript, negated bool, args []string) {
	most := len(strings.Fields(c.usage)) - 1
	if len(args) < most-strings.Count(c.usage, "[") || len(args) > most && !strings.Contains(c.usage, "...") {
		ts.Fatalf("usage: %s", c.usage)
	}
	if err := c.run(ts, args); !negated {
		ts.Check(err)
	} else if err == nil {
		ts.Fatalf("unexpected match")
	}
}

const python = "/usr/bin/python3"

var hasNibabel = sync.OnceValue(func() bool { return exec.Command(python, "-c", "import nibabel").Run() == nil })

func condition(name string) (bool, error) {
	if name != "nibabel" {
		return false, fmt.Errorf("unknown condition %q", name)
	}
	return os.Getenv("VBIMAGE_REQUIRE_TOOLS") != "" || hasNibabel(), nil
}

func same[T any](what string, got, want T) error {
	if diff := cmp.Diff(want, got); diff != "" {
		return fmt.Errorf("%s (-want +got):\n%s", what, diff)
	}
	return nil
}

func exitCode(ts *testscript.TestScript, err error) string {
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return strconv.Itoa(exit.ExitCode())
	}
	ts.Check(err)
	return "0"
}

func exits(ts *testscript.TestScript, args []string) error {
	return same("exit code", exitCode(ts, ts.Exec(args[1], args[2:]...)), args[0])
}

// refuses wants exit code 2, a message that matches the pattern, a fix, and no change to any file.
func refuses(ts *testscript.TestScript, args []string) error {
	pattern, err := regexp.Compile("(?s)" + args[0])
	ts.Check(err)
	before := snapshot(ts)
	err = exits(ts, slices.Concat([]string{"2"}, args[1:]))
	if message := ts.ReadFile("stderr"); !pattern.MatchString(message) || !strings.Contains(message, "\nhint: ") {
		err = errors.Join(err, fmt.Errorf("want a message that matches %#q, and a hint", args[0]))
	}
	return errors.Join(err, same("standard output", ts.ReadFile("stdout"), ""), same("files", snapshot(ts), before))
}

// snapshot gives a checksum of each file under $WORK, and an empty one for anything else there.
func snapshot(ts *testscript.TestScript) map[string]string {
	sums := map[string]string{}
	ts.Check(filepath.WalkDir(ts.Getenv("WORK"), func(path string, entry fs.DirEntry, err error) error {
		sums[path] = ""
		if err == nil && entry.Type().IsRegular() {
			sums[path] = fmt.Sprintf("%.8x", sha256.Sum256([]byte(ts.ReadFile(path))))
		}
		return err
	}))
	return sums
}

func list(ts *testscript.TestScript, dir string) []string {
	entries, err := os.ReadDir(ts.MkAbs(dir))
	ts.Check(err)
	var names []string
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

// files wants a folder to hold the names and nothing else, hidden or not. Leave out any .nii.gz.
func files(ts *testscript.TestScript, args []string) error {
	got := list(ts, args[0])
	for i, name := range got {
		got[i] = strings.TrimSuffix(name, ".nii.gz")
	}
	return same(args[0], slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(args[1:])))
}

// jsonField compares a field, as a bare string or compact JSON with sorted keys. Without a value it
// prints the field for the stdout command. Elements of a list are counted from 0.
func jsonField(ts *testscript.TestScript, args []string) error {
	var node any
	ts.Check(json.Unmarshal([]byte(ts.ReadFile(args[0])), &node))
	for key := range strings.SplitSeq(args[1], ".") {
		object, _ := node.(map[string]any)
		array, _ := node.([]any)
		var found bool
		if i, err := strconv.Atoi(key); err == nil && 0 <= i && i < len(array) {
			node = array[i]
		} else if node, found = object[key]; !found {
			return fmt.Errorf("%s has no %s", args[0], args[1])
		}
	}
	text, isString := node.(string)
	if !isString {
		encoded, err := json.Marshal(node)
		ts.Check(err)
		text = string(encoded)
	}
	if len(args) == 3 {
		return same(args[1], text, args[2])
	}
	_, err := fmt.Fprintln(ts.Stdout(), text)
	return err
}
