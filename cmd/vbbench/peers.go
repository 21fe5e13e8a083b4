package main

import (
	"bytes"
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/testing/phantom"
)

// peer is how another program does a workload.
type peer struct {
	variant string
	flags   string
	series  string // if it cannot fit the workload's own
	voxels  int    // it fits only the first so many, because all would take too long; 0 for all
}

func (p peer) entrant(program string) *entrant {
	if p.variant != "" {
		program += ", " + p.variant
	}
	return &entrant{program: program, threads: 1, subset: p.voxels}
}

func (p peer) source(dir string, w workload) string {
	return filepath.Join(dir, cmp.Or(p.series, w.series)+".nii.gz")
}

func (b *bench) enterPeers(dir string, w workload) (entrants []*entrant, err error) {
	for _, program := range []struct {
		path  string
		peers []peer
		enter func(string, workload, peer) (*entrant, error)
	}{{b.fabber, w.fabber, b.enterFabber}, {b.madym, w.madym, b.enterMadym}, {b.elastix, w.elastix, b.enterElastix}} {
		if program.path == "" {
			continue
		}
		for _, p := range program.peers {
			e, err := program.enter(dir, w, p)
			if err != nil {
				return nil, err
			}
			entrants = append(entrants, e)
		}
	}
	return entrants, nil
}

func (b *bench) enterFabber(dir string, w workload, p peer) (e *entrant, err error) {
	series := p.source(dir, w)
	if p.voxels > 0 {
		if series, err = b.subset(series, p.voxels, "*.nii", writeImage); err != nil {
			return nil, err
		}
	}
	e = p.entrant("Fabber")
	e.command = command{
		dir: dir, env: []string{"FSLOUTPUTTYPE=NIFTI_GZ", "OPENBLAS_NUM_THREADS=1"},
		args: append([]string{b.fabber, "--data=" + series, "--output=" + b.output()}, strings.Fields(p.flags)...),
	}
	e.inspect = func() (*result.Run, error) {
		if maps, _ := fs.Glob(os.DirFS(b.output()), "mean_*.nii.gz"); len(maps) == 0 {
			return nil, fmt.Errorf("%s wrote no map", b.fabber)
		}
		return nil, nil
	}
	return e, nil
}

func (b *bench) enterMadym(dir string, w workload, p peer) (*entrant, error) {
	curves, err := b.subset(p.source(dir, w), p.voxels, "*.txt", writeCurves)
	if err != nil {
		return nil, err
	}
	aif := filepath.Join(b.scratch, "timed-aif.txt")
	frames, err := addTimes(filepath.Join(dir, "aif.txt"), aif)
	if err != nil {
		return nil, err
	}
	e := p.entrant("madym")
	// The input function is that of plasma already.
	e.command.args = append([]string{
		b.madym, "--data", curves, "--output", b.output(), "--aif", aif, "--n_dyns", strconv.Itoa(frames),
		"--Ct", "--hct", "0", "--quiet",
	}, strings.Fields(p.flags)...)
	e.inspect = func() (*result.Run, error) {
		var rows int
		tables, _ := fs.Glob(os.DirFS(b.output()), "*.dat")
		for _, name := range tables {
			text, err := os.ReadFile(filepath.Join(b.output(), name))
			if err != nil {
				return nil, err
			}
			rows += bytes.Count(text, []byte("\n"))
		}
		if rows != p.voxels {
			return nil, fmt.Errorf("%s fitted %d of %d voxels", b.madym, rows, p.voxels)
		}
		return nil, nil
	}
	return e, nil
}

// subset writes the first voxels of a series to a new scratch file, and returns its path.
func (b *bench) subset(series string, voxels int, pattern string, write func(path string, volumes [][]float32) error) (string, error) {
	var volumes [][]float32
	_, err := eachVolume(series, 1, func(values []float32) { volumes = append(volumes, slices.Clone(values[:min(voxels, len(values))])) })
	if err != nil {
		return "", err
	}
	if len(volumes[0]) < voxels {
		return "", fault.New("%s has fewer than %d voxels", series, voxels).Hint("empty the folder of --phantoms")
	}
	file, err := os.CreateTemp(b.scratch, pattern)
	if err != nil {
		return "", err
	}
	return file.Name(), cmp.Or(file.Close(), write(file.Name(), volumes))
}

func writeImage(path string, volumes [][]float32) error {
	grid := nifti.NewGrid([3]int{len(volumes[0]), 1, 1}, [3]float64{1, 1, 1})
	return storedImage{nifti.Spec{Grid: grid, Volumes: len(volumes)}, volumes}.save(nifti.NewWriter(), path)
}

// writeCurves writes a line for each voxel.
func writeCurves(path string, volumes [][]float32) error {
	var text []byte
	for v := range volumes[0] {
		for _, volume := range volumes {
			text = fmt.Appendf(text, "%g ", volume[v])
		}
		text[len(text)-1] = '\n'
	}
	return os.WriteFile(path, text, 0o666)
}

// addTimes copies a phantom's input function with each frame's time in minutes before its value.
func addTimes(from, to string) (frames int, err error) {
	plain, err := os.ReadFile(from)
	if err != nil {
		return 0, err
	}
	var timed []byte
	values := strings.Fields(string(plain))
	for i, value := range values {
		timed = fmt.Appendf(timed, "%.6g %s\n", float64(i)*phantom.FrameMinutes, value)
	}
	return len(values), os.WriteFile(to, timed, 0o666)
}
