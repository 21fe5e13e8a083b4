package main

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
)

// floor times the work that no faster fit can save: reading the series, and writing the maps of the
// run in the output folder. It keeps no voxel, takes no checksum and starts no process.
func (b *bench) floor(ctx context.Context, series string, threads int) (sample, error) {
	paths, err := filepath.Glob(filepath.Join(b.output(), "*.nii.gz"))
	if err != nil {
		return sample{}, err
	}
	maps := make([]storedImage, len(paths))
	for i, path := range paths {
		if maps[i], err = readImage(path); err != nil {
			return sample{}, err
		}
	}
	defer runtime.GC() // rather than while the next program is timed

	start := time.Now()
	if _, err := eachVolume(series, threads, func([]float32) {}); err != nil {
		return sample{}, err
	}
	read := time.Since(start).Seconds()
	err = sched.Pool{Threads: threads}.Run(ctx, sched.Job{Items: len(maps), Block: 1, NewWorker: func() sched.Worker {
		writer := nifti.NewWriter()
		return sched.Func(func(i, _ int) error { return maps[i].save(writer, paths[i]+".copy") })
	}})
	total := time.Since(start).Seconds()
	return sample{usage{Seconds: total}, &result.Run{Seconds: result.Timings{Read: read, Write: total - read}}}, err
}

// storedImage is a whole image in memory.
type storedImage struct {
	spec    nifti.Spec
	volumes [][]float32
}

func readImage(path string) (m storedImage, err error) {
	header, err := eachVolume(path, 1, func(values []float32) { m.volumes = append(m.volumes, slices.Clone(values)) })
	m.spec = nifti.Spec{Grid: header.Grid, Volumes: header.Volumes, Type: header.Type}
	return m, err
}

func (m storedImage) save(writer *nifti.Writer, path string) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	return errors.Join(writer.Write(file, m.spec, filepath.Ext(path) != ".nii", func(t int, values []float32) error {
		copy(values, m.volumes[t])
		return nil
	}), file.Close())
}

// eachVolume reads an image through one buffer.
func eachVolume(path string, cores int, visit func(values []float32)) (_ nifti.Header, err error) {
	reader, err := nifti.Open(path)
	if err != nil {
		return nifti.Header{}, err
	}
	defer func() { err = errors.Join(err, reader.Close()) }()
	reader.UseCores(cores)
	values := make([]float32, reader.Header.Grid.Voxels())
	for range reader.Header.Volumes {
		if err := reader.ReadVolume(values); err != nil {
			return nifti.Header{}, err
		}
		visit(values)
	}
	return reader.Header, nil
}
