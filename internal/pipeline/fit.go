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
func (p *Pipeline) fit(ctx context.Context) error {
	index, solver, err := p.load(ctx)
	if err != nil {
		return err
	}
	lo, hi, err := p.shardRange(len(index))
	if err != nil {
		return err
	}
	size, scratch := hi-lo, ""
	if p.folder != nil {
		scratch = p.folder.Scratch()
		if size, err = p.memory.passSize(p.Input, size, p.Plan.Coupled, solver, &p.Pool); err != nil {
			return err
		}
	}
	run := &p.Record
	p.fitted, run.Passes = index[lo:hi], (hi-lo+size-1)/size
	if run.Passes > 1 {
		if p.collector, err = p.folder.NewCollector(); err != nil {
			return err
		}
	}
	pass := 0
	err = p.Input.InParts(lo, hi, size, scratch, func(part *voxel.Series) (err error) {
		began, pool := time.Now(), p.Pool
		defer func() { run.Seconds.Fit += time.Since(began).Seconds() }()
		if p.collector == nil {
			p.maps, err = solver.Fit(ctx, part, pool, run)
			return err
		}
		pass++
		pool.Stage = fmt.Sprintf("pass %d of %d: ", pass, run.Passes)
		maps, err := solver.Fit(ctx, part, pool, run)
		for i := 0; i < len(maps) && err == nil; i++ {
			err = p.collector.Put(i, maps[i])
		}
		p.maps = p.collector.Maps()
		return err
	})
	run.Seconds.Read = run.Seconds.Rest(run.Started)
	return err
}

func (p *Pipeline) load(ctx context.Context) (index voxel.Index, solver Solver, err error) {
	var compiled Solver
	var compiling time.Duration
	done := make(chan error, 1)
	go func() {
		var err error
		began := time.Now()
		compiled, err = sched.Await(ctx, func() (Solver, error) { return p.Plan.Compile(), nil })
		compiling = time.Since(began)
		done <- err
	}()
	if index, err = p.Input.Load(); err != nil {
		return nil, solver, err
	}
	read := time.Now()
	err = <-done
	p.Record.Seconds.Wait(compiling, time.Since(read))
	if began := time.Now(); err == nil && compiled.Judge != nil {
		err = compiled.Judge(ctx, sched.Pool{Threads: 1}, &p.Record)
		p.Record.Seconds.Fit += time.Since(began).Seconds()
	}
	p.Input.FreeCopies()
	return index, compiled, err
}

// shardRange is the run of the masked voxels that this pipeline fits.
func (p *Pipeline) shardRange(voxels int) (lo, hi int, err error) {
	shard := p.Output.Shard
	switch {
	case shard.Count == 0:
		return 0, voxels, nil
	case p.Plan.Coupled != "":
		return 0, 0, fault.New("%s cannot be sharded, because it ties each voxel to its neighbours", p.Plan.Coupled).
			Hint("run it as one job, without --shard")
	case shard.Count > voxels:
		return 0, 0, fault.New("%d voxels cannot make %d shards", voxels, shard.Count).Hint("use fewer")
	}
	shard.Voxels = voxels
	p.Record.Shard = &shard
	edge := func(i int) int { return int(int64(voxels) * int64(i) / int64(shard.Count)) }
	return edge(shard.Index - 1), edge(shard.Index), nil
}
