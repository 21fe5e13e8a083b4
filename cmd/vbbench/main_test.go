package main

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/phantom"
	"github.com/vbimage/vbimage/internal/result"
)

// TestMain lets the test binary be the launcher, and a child that holds some megabytes.
func TestMain(m *testing.M) {
	switch {
	case len(os.Args) > 2 && os.Args[1] == launchCommand:
		main()
	case len(os.Args) > 2 && os.Args[1] == "hold":
		megabytes, _ := strconv.Atoi(os.Args[2])
		hold(megabytes)
	default:
		// The race detector would otherwise make each of those children wait a second as it exits.
		if err := os.Setenv("GORACE", os.Getenv("GORACE")+" atexit_sleep_ms=0"); err != nil {
			panic(err)
		}
		m.Run()
	}
}

func hold(megabytes int) {
	memory := make([]byte, megabytes*1e6)
	for i := 0; i < len(memory); i += 4096 {
		memory[i] = 1
	}
	runtime.KeepAlive(memory)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func needGzip(t *testing.T) {
	t.Helper()
	_, err := findGzip(t.Context())
	if err != nil && os.Getenv("VBIMAGE_REQUIRE_TOOLS") == "" {
		t.Skip("needs GNU gzip; set VBIMAGE_REQUIRE_TOOLS to make this a failure")
	}
	check(t, err)
}

func TestBenchmark(t *testing.T) {
	needGzip(t)
	dir := filepath.Join(t.TempDir(), "small scan")
	head := phantom.Head([3]int{8, 8, 4}, 0)
	check(t, head.Write(dir))
	var out bytes.Buffer
	check(t, run(t.Context(), []string{"--data", dir, "--runs", "2", "--kernels", "off", "--threads", "1,2"}, &out, io.Discard))

	var masked float32
	for _, inside := range head.Images["mask"].Values {
		masked += inside
	}
	for _, want := range []string{
		`\| A \| vbimage \| off \| 1 \| [1-9].*\n\| A \| vbimage \| off \| 2 \| [1-9].*\n\n`,
		`data from small scan; ` + strconv.Itoa(int(masked)) + ` voxels × 48 volumes; G = \d`,
		`GNU gzip \d`, `medians of 2 `,
	} {
		if !regexp.MustCompile(want).Match(out.Bytes()) {
			t.Errorf("no match for %s in\n%s", want, &out)
		}
	}
}

func TestWorkloadOnItsOwnPhantom(t *testing.T) {
	needGzip(t)
	b := bench{options: options{kernels: []lanes.Set{lanes.Go}, threads: []int{1}, runs: 1}, scratch: t.TempDir(), log: io.Discard}
	var err error
	b.binary, err = b.build(t.Context())
	check(t, err)
	w := workload{
		data:   dataset{name: "tofts", make: func() *phantom.Phantom { return phantom.ExtendedTofts(phantom.Spec{Shape: [3]int{3, 2, 2}, Noise: 1}) }},
		series: "conc", uncompressed: true, vbimage: []string{"--model", "poly", "--degree", "1"},
	}
	got, err := b.try(t.Context(), w)
	check(t, err)
	record := got.fits[0].samples[0].run
	if record.Status.Masked() != 12 || !strings.Contains(strings.Join(record.Command, " "), ".nii --output") {
		t.Errorf("fitted %d voxels by %q", record.Status.Masked(), record.Command)
	}
	if yardstick := got.yardstick.command.args; filepath.Base(yardstick[2]) != "conc.nii.gz" {
		t.Errorf("the yardstick is %q", yardstick)
	}

	// A run that did not do the work must not be reported as a fast one.
	w.vbimage = []string{"--model", "poly", "--degree", "-1"}
	if _, err := b.try(t.Context(), w); !fault.Is(err) || !strings.Contains(err.Error(), "vbimage: ") {
		t.Errorf("a refused fit gave %v", err)
	}
	self, err := os.Executable()
	check(t, err)
	b.fabber = self
	if _, err := b.sample(t.Context(), b.enterFabber("", []string{"hold", "0"})); err == nil || !strings.Contains(err.Error(), "no map") {
		t.Errorf("a Fabber that wrote nothing gave %v", err)
	}
}

func TestPeakMemoryIsTheChildsAlone(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("peak memory is not measured on Windows")
	}
	self, err := os.Executable()
	check(t, err)
	hold(200)
	debug.FreeOSMemory()
	for _, megabytes := range []int64{0, 50} {
		u, err := command{args: []string{self, "hold", strconv.FormatInt(megabytes, 10)}}.measure(t.Context())
		check(t, err)
		if got := u.PeakBytes / 1e6; got < megabytes || got >= 200 {
			t.Errorf("a child that holds %d MB, of a parent that held 200 MB, peaks at %d MB", megabytes, got)
		}
	}
}

func TestReport(t *testing.T) {
	timed := func(e entrant, run *result.Run, seconds ...float64) *entrant {
		for i, s := range seconds {
			e.samples = append(e.samples, sample{usage{Seconds: s, PeakBytes: int64(30-i) * 1e6}, run})
		}
		return &e
	}
	record := &result.Run{
		Version: "1.0", Volumes: 48, Status: result.StatusCounts{Outside: 7, Converged: 149_000, OnBound: 1000},
		Seconds: result.Timings{Read: 0.06, Fit: 0.04, Write: 0.015},
	}
	got := report([]trial{{
		workload: workload{name: "X", about: "a test", target: 1.2}, source: "phantom",
		yardstick: timed(entrant{}, nil, 0.09, 0.07, 0.08),
		fits: []*entrant{
			timed(entrant{program: "vbimage", kernels: "avx2", threads: 2}, record, 0.11, 0.5, 0.12),
			timed(entrant{program: "Fabber", threads: 1}, nil, 7, 5),
		},
	}}, "A machine")
	want := heading + `| X | vbimage | avx2 | 2 | 120 | 110–500 | 1.50 | 1.2 | 1,250,000 | 30 | 60 | 40 | 15 |
| X | Fabber | – | 1 | 6,000 | 5,000–7,000 | 75.00 | – | 25,000 | 30 | – | – | – |

- X: a test; phantom; 150,000 voxels × 48 volumes; G = 80 ms (70–90).

A machine; vbimage 1.0.
`
	got, _, _ = strings.Cut(got, "Times are medians of 3 ")
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestWrongFlagsAreFaults(t *testing.T) {
	for args, want := range map[string]string{
		"--workloads A,Z": "choose from: A", "--workloads=": "choose from: A", "--kernels neon": "choose from:",
		"--threads 2,0": "1 or more", "--threads=": "--threads", "--runs 0": "1 or more", "--threads 1 2": `argument "2"`,
		"--data absent": "diff.nii.gz", "--fabber ./absent": "--fabber", "--binary ./absent": "--binary", "--fast": "--fast",
	} {
		if _, err := parseOptions(strings.Fields(args), io.Discard); !fault.Is(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v, want a fault with %q", args, err, want)
		}
	}
}
