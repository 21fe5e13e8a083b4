package main

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/result"
)

// bench is one run of the benchmark.
type bench struct {
	options
	scratch string
	log     io.Writer
}

func (b *bench) say(format string, args ...any) { _, _ = fmt.Fprintf(b.log, format+"\n", args...) }

// output is the folder that every fit writes. It is removed after each.
func (b *bench) output() string { return filepath.Join(b.scratch, "output") }

// trial holds the measurements of one workload.
type trial struct {
	workload
	source    string // of the data
	yardstick *entrant
	fits      []*entrant // vbimage's first
}

// entrant is one way to run a workload, with a sample from each timed run.
type entrant struct {
	program, kernels string
	threads          int
	command          command
	// inspect makes sure that the work was done, and returns vbimage's record of it.
	inspect func() (*result.Run, error)
	samples []sample
}

type sample struct {
	usage
	run *result.Run // nil for other programs
}

// try runs the entrants in turn, so that a change in the machine's load meets them all alike.
func (b *bench) try(ctx context.Context, w workload) (trial, error) {
	t, err := b.enter(w)
	if err != nil {
		return t, err
	}
	for round := range b.runs + 1 {
		if round == 0 {
			b.say("%s: warming up", w)
		} else {
			b.say("%s: run %d of %d", w, round, b.runs)
		}
		for _, e := range append([]*entrant{t.yardstick}, t.fits...) {
			s, err := b.sample(ctx, e)
			if err != nil {
				return t, err
			}
			if round > 0 {
				e.samples = append(e.samples, s)
			}
		}
	}
	return t, nil
}

func (b *bench) sample(ctx context.Context, e *entrant) (s sample, err error) {
	if s.usage, err = e.command.measure(ctx); err != nil {
		return s, err
	}
	if e.inspect != nil {
		if s.run, err = e.inspect(); err != nil {
			return s, err
		}
	}
	return s, os.RemoveAll(b.output())
}

func (b *bench) enter(w workload) (trial, error) {
	t := trial{workload: w, source: "phantom"}
	dir, err := b.folder(w.data)
	if err != nil {
		return t, err
	}
	if dir == b.data {
		t.source = "data from " + filepath.Base(dir)
	}
	packed := filepath.Join(dir, w.series+".nii.gz")
	t.yardstick = &entrant{command: command{args: []string{"gzip", "-t", packed}}}
	series := packed
	if w.uncompressed {
		series = filepath.Join(b.scratch, "series.nii")
		if err := gunzip(packed, series); err != nil {
			return t, err
		}
	}
	files := []string{"--data=" + series, "--output=" + b.output()}
	for _, set := range b.kernels {
		for _, threads := range b.threads {
			t.fits = append(t.fits, b.enterVBImage(dir, slices.Concat(w.vbimage, files), set, threads))
		}
	}
	if b.fabber != "" && w.fabber != nil {
		t.fits = append(t.fits, b.enterFabber(dir, slices.Concat(w.fabber, files)))
	}
	return t, nil
}

func (b *bench) enterVBImage(dir string, flags []string, set lanes.Set, threads int) *entrant {
	count := strconv.Itoa(threads)
	return &entrant{
		program: "vbimage", kernels: set.String(), threads: threads,
		command: command{
			dir: dir,
			// GOMAXPROCS keeps reading, checksums and the collector from using further cores.
			env:  []string{lanes.EnvVar + "=" + set.String(), "GOMAXPROCS=" + count},
			args: slices.Concat([]string{b.binary, "--threads", count}, flags),
		},
		inspect: func() (*result.Run, error) {
			run, err := result.ReadRun(b.output())
			if err != nil {
				return nil, fmt.Errorf("%s left no result: %w", b.binary, err)
			}
			if run.Kernels != set.String() {
				return nil, fmt.Errorf("%s used the kernels %q, not %q", b.binary, run.Kernels, set)
			}
			return run, nil
		},
	}
}

func (b *bench) enterFabber(dir string, flags []string) *entrant {
	return &entrant{
		program: "Fabber", threads: 1,
		command: command{
			dir:  dir,
			env:  []string{"FSLOUTPUTTYPE=NIFTI_GZ", "OPENBLAS_NUM_THREADS=1"},
			args: append([]string{b.fabber}, flags...),
		},
		inspect: func() (*result.Run, error) {
			if maps, _ := fs.Glob(os.DirFS(b.output()), "mean_*.nii.gz"); len(maps) == 0 {
				return nil, fmt.Errorf("%s wrote no map", b.fabber)
			}
			return nil, nil
		},
	}
}
