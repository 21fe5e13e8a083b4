package main

import (
	"bytes"
	"flag"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/cli"
	"github.com/vbimage/vbimage/internal/models/catalog"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

var record = flag.String("record", "", "write names.txt of this version in testdata/released")

// TestReleased holds today's program to what each released version did: its command lines end as
// they did, its folders open, and no flag, map or unit has gone.
func TestReleased(t *testing.T) {
	versions, _ := filepath.Glob("../../testdata/released/*")
	if len(versions) == 0 {
		t.Fatal("there are no fixtures")
	}
	for _, version := range versions {
		t.Run(filepath.Base(version), func(t *testing.T) {
			source, err := filepath.Abs(version)
			expect.NoError(t, err)
			t.Chdir(t.TempDir())
			expect.NoError(t, os.CopyFS(".", os.DirFS(source)))
			for _, line := range fixtureLines(t, "commands.txt") {
				words := strings.Fields(line)
				if code, said := runInProcess(words[1:]...); strconv.Itoa(code) != words[0] {
					t.Fatalf("%s: exit %d\n%s", line, code, said)
				}
			}
			checkSameEstimates(t, "again", filepath.Join(source, "fit"))
			names := append(outputNames(t), flagNames()...)
			if *record == filepath.Base(version) {
				expect.NoError(t, os.WriteFile(filepath.Join(source, "names.txt"), []byte(strings.Join(names, "\n")+"\n"), 0o666))
			}
			for _, line := range fixtureLines(t, filepath.Join(source, "names.txt")) {
				checkNames(t, line, names)
			}
		})
	}
}

func runInProcess(args ...string) (code int, said string) {
	var out bytes.Buffer
	code = cli.Main(args, &out, &out)
	return code, out.String()
}

func fixtureLines(t *testing.T, path string) []string {
	text, err := os.ReadFile(path)
	expect.NoError(t, err)
	return slices.DeleteFunc(strings.FieldsFunc(string(text), func(c rune) bool { return c == '\n' || c == '\r' }),
		func(line string) bool { return line[0] == '#' })
}

// outputNames has a line for each result: its folder, then each file and its unit, between tabs.
func outputNames(t *testing.T) (lines []string) {
	records, _ := filepath.Glob("*/" + result.RunFile)
	for _, path := range records {
		run, err := result.ReadRun(filepath.Dir(path))
		expect.NoError(t, err)
		line := filepath.Dir(path)
		for _, out := range run.Outputs {
			line += fmt.Sprintf("\t%s [%s]", out.File, out.Unit)
		}
		lines = append(lines, line)
	}
	return lines
}

// flagNames has a line for each model and command, with its flags between tabs.
func flagNames() (lines []string) {
	topics := strings.Fields("demo simulate compare merge bids submit report roi classes group")
	for _, name := range catalog.Names() {
		topics = append(topics, "--model="+name)
	}
	listed := regexp.MustCompile(`(?m)^  (--[\w-]+)`)
	for _, topic := range topics {
		_, help := runInProcess(topic, "--help")
		line := "vbimage " + topic
		for _, match := range listed.FindAllStringSubmatch(help, -1) {
			line += "\t" + match[1]
		}
		lines = append(lines, line)
	}
	return lines
}

func checkNames(t *testing.T, released string, today []string) {
	want := strings.Split(released, "\t")
	var got []string
	for _, line := range today {
		if strings.HasPrefix(line, want[0]+"\t") {
			got = strings.Split(line, "\t")
		}
	}
	for _, name := range want[1:] {
		if !slices.Contains(got, name) {
			t.Errorf("%s no longer has %s", want[0], name)
		}
	}
}

// checkSameEstimates allows for a better optimiser, but not for another unit or meaning.
func checkSameEstimates(t *testing.T, today, released string) {
	saved, err := result.Open(released)
	expect.NoError(t, err)
	expect.NoError(t, saved.VerifyAll(t.Context()))
	for _, p := range saved.Run.Parameters {
		read := func(dir, prefix string) []float32 { return testkit.Read(t, filepath.Join(dir, prefix+p.Name))[0] }
		got, want, variance := read(today, "mean_"), read(released, "mean_"), read(released, "var_")
		testkit.Within(t, p.Name+": median change in SDs", testkit.Median(len(want), func(v int) float64 {
			return math.Abs(float64(got[v]-want[v])) / math.Sqrt(float64(variance[v]))
		}), 0, 0.05)
	}
}
