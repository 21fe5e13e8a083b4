package pipeline

import (
	"context"
	"fmt"
	"time"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/voxel"
)

// fit reads the series and fits this run's share of it, in as many passes as memory demands.
func (c *Course) fit(ctx context.Context) error {
	index, solver, err := c.load(ctx)
	if err != nil {
		return err
	}
	lo, hi, err := c.share(len(index))
	if err != nil {
		return err
	}
	size, scratch := hi-lo, ""
	if c.folder != nil {
		scratch = c.folder.Scratch()
		if size, err = c.room.passSize(c.Input, size, c.Plan.Coupled, solver, &c.Pool); err != nil {
			return err
		}
	}
	run := &c.Run
	c.fitted, run.Passes = index[lo:hi], (hi-lo+size-1)/size
	if run.Passes > 1 {
		if c.collector, err = c.folder.NewCollector(); err != nil {
			return err
		}
	}
	pass := 0
	err = c.Input.InParts(lo, hi, size, scratch, func(part *voxel.Series) (err error) {
		began, pool := time.Now(), c.Pool
		defer func() { run.Seconds.Fit += time.Since(began).Seconds() }()
		if c.collector == nil {
			c.maps, err = solver.Fit(ctx, part, pool, run)
			return err
		}
		pass++
		pool.Stage = fmt.Sprintf("pass %d of %d: ", pass, run.Passes)
		maps, err := solver.Fit(ctx, part, pool, run)
		for i := 0; i < len(maps) && err == nil; i++ {
			err = c.collector.Put(i, maps[i])
		}
		c.maps = c.collector.Maps()
		return err
	})
	run.Seconds.Read = run.Seconds.Rest(run.Started)
	return err
}

func (c *Course) load(ctx context.Context) (index voxel.Index, solver Solver, err error) {
	var compiled Solver
	var compiling time.Duration
	done := make(chan error, 1)
	go func() {
		var err error
		began := time.Now()
		compiled, err = sched.Await(ctx, func() (Solver, error) { return c.Plan.Compile(), nil })
		compiling = time.Since(began)
		done <- err
	}()
	if index, err = c.Input.Load(); err != nil {
		return nil, solver, err
	}
	read := time.Now()
	err = <-done
	c.Run.Seconds.Wait(compiling, time.Since(read))
	if began := time.Now(); err == nil && compiled.Judge != nil {
		err = compiled.Judge(ctx, sched.Pool{Threads: 1}, &c.Run)
		c.Run.Seconds.Fit += time.Since(began).Seconds()
	}
	c.Input.Forget()
	return index, compiled, err
}

// share is the run of the masked voxels that this course fits.
func (c *Course) share(voxels int) (lo, hi int, err error) {
	shard := c.Output.Shard
	switch {
	case shard.Count == 0:
		return 0, voxels, nil
	case c.Plan.Coupled != "":
		return 0, 0, fault.New("%s cannot be sharded, because it ties each voxel to its neighbours", c.Plan.Coupled).
			Hint("run it as one job, without --shard")
	case shard.Count > voxels:
		return 0, 0, fault.New("%d voxels cannot make %d shards", voxels, shard.Count).Hint("use fewer")
	}
	shard.Voxels = voxels
	c.Run.Shard = &shard
	edge := func(i int) int { return int(int64(voxels) * int64(i) / int64(shard.Count)) }
	return edge(shard.Index - 1), edge(shard.Index), nil
}
