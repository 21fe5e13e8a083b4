//go:build unix

package main

import (
	"errors"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// writer is a command that replaces an earlier result in the folder out.
type writer struct {
	name    string
	before  []string // commands that leave the earlier result
	command string
	result  string // its run.json
	work    string // where its files gather
}

const (
	aslFit  = "--model asl --data raw/sub-01/perf/sub-01_asl.nii --output out "
	earlier = " --t1 1.2 --save std"
	later   = " --t1 1.4 --save residuals"
)

var writers = []writer{
	{"fit", []string{aslFit + earlier}, aslFit + "--overwrite" + later, "out/run.json", "out/.vbimage-partial"},
	{"shard", []string{aslFit + "--shard 1/2" + earlier}, aslFit + "--shard 1/2 --overwrite" + later, "out/shard-1-of-2/run.json", "out/shard-1-of-2/.vbimage-partial"},
	{"merge", []string{aslFit + earlier, aslFit + "--shard 1/2 --overwrite" + later, aslFit + "--shard 2/2 --overwrite" + later},
		"merge out --overwrite", "out/run.json", "out/.vbimage-partial"},
	{"bids", []string{"bids raw out participant" + earlier}, "bids raw out participant" + later,
		"out/sub-01/perf/sub-01_run.json", "out/sub-01/perf/.sub-01_run.json.vbimage-partial"},
}

// TestFaultsWhileWriting strikes each command when some of its maps are on the disk.
func TestFaultsWhileWriting(t *testing.T) {
	if testing.Short() {
		t.Skip("this runs too many fits for -short")
	}
	t.Setenv("GORACE", "atexit_sleep_ms=0")
	for _, w := range writers {
		t.Run(w.name, func(t *testing.T) {
			writeNoisyScan(t)
			for _, command := range w.before {
				succeeds(t, command)
			}
			expect.NoError(t, os.CopyFS("kept", os.DirFS("out")))
			old := w.checksums(t)
			succeeds(t, w.command)
			want := w.checksums(t)
			if maps.Equal(old, want) {
				t.Fatal("the two results cannot be told apart")
			}
			holds := func(when string, sums map[string]string, tidy bool) {
				t.Helper()
				expect.NoError(t, same("the result "+when, w.checksums(t), sums))
				if left := hidden(t); tidy != (left == nil) {
					t.Fatalf("the leftovers %s are %q", when, left)
				}
			}

			killed := w.caught(t)
			expect.NoError(t, killed.Process.Kill())
			_ = killed.Wait()
			holds("after a kill", old, false)
			succeeds(t, w.command)
			holds("after a kill and a rerun", want, true)

			// Slurm requeues a job by SIGTERM, and may do so even when the work is done.
			requeued := w.caught(t)
			expect.NoError(t, errors.Join(requeued.Process.Signal(syscall.SIGTERM), requeued.Process.Signal(syscall.SIGCONT)))
			if requeued.Wait() == nil { // the signal was seen too late
				holds("after a late SIGTERM", want, true)
			} else {
				expect.NoError(t, same("exit code", requeued.ProcessState.ExitCode(), 143))
				holds("after SIGTERM", old, true)
			}
			succeeds(t, w.command)
			succeeds(t, w.command)
			holds("after a requeue", want, true)

			first := w.caught(t)
			fails(t, vbimage(w.command), 2, "another vbimage is writing")
			holds("after a second job", old, false)
			expect.NoError(t, errors.Join(first.Process.Signal(syscall.SIGCONT), first.Wait()))
			holds("of the first of two jobs", want, true)

			// A limit on the size of files fails a write midway, as a full disk does, and needs no privilege.
			restore(t)
			fails(t, exec.Command("sh", "-c", "ulimit -f 32; exec vbimage "+w.command), 1, "file too large")
			holds("on a full disk", old, true)
			saved, err := result.Open(w.result)
			expect.NoError(t, err)
			for file := range old {
				expect.NoError(t, os.Remove(saved.Path(file)))
			}
			expect.NoError(t, os.Remove(w.result))
			fails(t, exec.Command("sh", "-c", "ulimit -f 32; exec vbimage "+w.command), 1, "file too large")
			if left, _ := filepath.Glob(saved.Path("*.*")); left != nil {
				t.Errorf("a first run on a full disk left %q", left)
			}
		})
	}
}

func writeNoisyScan(t *testing.T) {
	const volumes = 24
	d, random := testkit.New(t), rand.New(rand.NewPCG(1, 2))
	d.Grid = nifti.NewGrid([3]int{20, 20, 10}, [3]float64{3, 3, 3})
	d.Image("raw/sub-01/perf/sub-01_asl.nii", testkit.Volumes(d.Grid.Voxels(), volumes, func(_, _ int) float64 { return 10 + random.NormFloat64() })...)
	d.Text("raw/sub-01/perf/sub-01_aslcontext.tsv", "volume_type\n"+strings.Repeat("deltam\n", volumes))
	d.Text("raw/sub-01/perf/sub-01_asl.json", `{"ArterialSpinLabelingType": "PCASL", "LabelingDuration": 1.8, "MRAcquisitionType": "3D",
		"PostLabelingDelay": [`+strings.Repeat("1, 2, ", volumes/2-1)+`1, 2]}`)
}

func vbimage(command string) *exec.Cmd { return exec.Command("vbimage", strings.Fields(command)...) }

func succeeds(t *testing.T, command string) {
	t.Helper()
	if out, err := vbimage(command).CombinedOutput(); err != nil {
		t.Fatalf("vbimage %s: %v\n%s", command, err, out)
	}
}

func fails(t *testing.T, cmd *exec.Cmd, code int, says string) {
	t.Helper()
	if out, _ := cmd.CombinedOutput(); cmd.ProcessState.ExitCode() != code || !strings.Contains(string(out), says) {
		t.Fatalf("%v: %v, want %d and %q\n%s", cmd, cmd.ProcessState, code, says, out)
	}
}

func restore(t *testing.T) {
	expect.NoError(t, errors.Join(os.RemoveAll("out"), os.CopyFS("out", os.DirFS("kept"))))
}

// caught starts the command on the earlier result, and gives it stopped, with a map in its workspace.
func (w writer) caught(t *testing.T) *exec.Cmd {
	midway := func() bool {
		written, _ := filepath.Glob(w.work + "/new/*.nii.gz")
		_, err := os.Stat(w.work + "/old")
		return written != nil && err != nil
	}
	for range 50 {
		restore(t)
		cmd := vbimage(w.command + " --threads 1")
		expect.NoError(t, cmd.Start())
		var status syscall.WaitStatus
		ended := 0
		for ended == 0 && !midway() {
			ended, _ = syscall.Wait4(cmd.Process.Pid, &status, syscall.WNOHANG, nil)
			time.Sleep(100 * time.Microsecond)
		}
		if ended != 0 {
			continue
		}
		expect.NoError(t, cmd.Process.Signal(syscall.SIGSTOP))
		_, err := syscall.Wait4(cmd.Process.Pid, &status, syscall.WUNTRACED, nil)
		expect.NoError(t, err)
		t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
		if !status.Exited() && midway() {
			return cmd
		}
		_, _ = cmd.Process.Kill(), cmd.Wait()
	}
	t.Fatalf("vbimage %s was never caught writing", w.command)
	return nil
}

// checksums verifies the result, and that its folder has no other map.
func (w writer) checksums(t *testing.T) map[string]string {
	t.Helper()
	saved, err := result.Open(w.result)
	expect.NoError(t, err)
	expect.NoError(t, saved.VerifyAll(t.Context()))
	sums := map[string]string{}
	for _, out := range saved.Run.Outputs {
		sums[out.File] = out.SHA256
	}
	images, _ := filepath.Glob(saved.Path("*.nii.gz"))
	for _, image := range images {
		if sums[filepath.Base(image)] == "" {
			t.Errorf("%s belongs to no result", image)
		}
	}
	return sums
}

func hidden(t *testing.T) (paths []string) {
	expect.NoError(t, filepath.WalkDir(".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && path != "." && entry.Name() != ".bidsignore" && strings.HasPrefix(entry.Name(), ".") {
			paths = append(paths, path)
		}
		return err
	}))
	return paths
}
