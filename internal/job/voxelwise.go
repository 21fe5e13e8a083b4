package job

import (
	"context"
	"fmt"
	"path/filepath"
	"time"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/voxel"
)

// voxelwise is the course of every job that fits the voxels of a series: claim the folder, read,
// fit all of the voxels or a shard of them in as many passes as memory demands, and write.
type voxelwise struct {
	runOptions
	mask, output *option.Option[string]
	shard        *option.Option[result.Shard]
	memory       *option.Option[int64]
	uncompressed bool
	// claimed, if it is not nil, takes the result in place of --output. Its owner releases it.
	claimed *result.Folder
}

// plan is a fit that is ready to run.
type plan struct {
	// fit gives the maps of some voxels, among them status, and describes them in run.
	fit func(ctx context.Context, series *voxel.Series, pool sched.Pool, run *result.Run) ([]result.Map, error)
	// The memory that fit needs for each voxel beside its series, and for each thread.
	voxelBytes, threadBytes int
	// coupled, if it is not empty, names what keeps the voxels from being fitted apart.
	coupled string
	// finish, if it is not nil, may change the maps before they are written.
	finish func(maps []result.Map) []result.Map
}

func (v *voxelwise) declareFiles(set *option.Set) {
	v.mask = option.Add(set, "mask", option.File, "fit only where this image is above 0 (default: wherever the series is not all zero)")
	v.output = option.Add(set, "output", option.Folder, "folder for the maps; new or empty").AsIncidental()
}

func (v *voxelwise) declareRun(set *option.Set) {
	shard := option.Pair(option.Integer(1, result.MostShards).As("I"), "/", option.Integer(1, result.MostShards),
		func(i, n int) result.Shard { return result.Shard{Index: i, Count: n} })
	v.runOptions = declareResult(set)
	v.memory = option.Add(set, memoryFlag, option.Bytes,
		"fit in passes to stay under this much memory (default: what the job has been given)").AsIncidental()
	v.shard = option.Add(set, "shard", shard, "fit only the Ith of N equal parts of the mask, from 1; merge joins them").AsIncidental()
}

// claim reserves the output folder, or the shard's folder within it.
func (v *voxelwise) claim() (folder *result.Folder, dir string, err error) {
	dir = v.output.Value
	if shard := v.shard.Value; v.shard.Known() {
		if shard.Index > shard.Count {
			return nil, dir, fault.New("--shard %d/%d does not exist", shard.Index, shard.Count).
				Hint("count the shards from 1 to %d", shard.Count)
		}
		if _, err := result.ReadRun(dir); err == nil && !v.overwrite.Value {
			return nil, dir, fault.New("--output: %s already holds a result, in %s", dir, filepath.Join(dir, result.RunFile)).
				Hint("choose another folder, or add --overwrite here and to merge")
		}
		dir = result.ShardDir(dir, shard.Index, shard.Count)
	}
	folder, err = result.Claim(dir, v.overwrite.Value)
	return folder, dir, err
}

// execute runs the job on an open scan. The mask is applied before prepare is called.
func (v *voxelwise) execute(ctx context.Context, env Env, run *result.Run, pool sched.Pool, scan *input.Scan, prepare func() (plan, error)) (err error) {
	defer printWarningsAs(env, v.brief, scan)
	folder, dir := v.claimed, v.output.Value
	if folder == nil {
		if folder, dir, err = v.claim(); err != nil {
			return err
		}
		defer folder.Release()
	}
	folder.Uncompressed = v.uncompressed
	room, err := v.limitMemory(scan, pool.Threads)
	if err != nil {
		return err
	}
	defer room.release()
	if v.mask.Known() {
		if err := scan.UseMask(v.mask.Value); err != nil {
			return err
		}
	}
	p, err := prepare()
	if err != nil {
		return err
	}
	index, err := scan.Load()
	if err != nil {
		return err
	}
	lo, hi, err := v.share(run, len(index), p)
	if err != nil {
		return err
	}
	size, err := room.passSize(scan, hi-lo, p, &pool)
	if err != nil {
		return err
	}

	var maps []result.Map
	var collector *result.Collector
	run.Passes = (hi - lo + size - 1) / size
	if run.Passes > 1 {
		if collector, err = folder.NewCollector(); err != nil {
			return err
		}
		defer collector.Close()
	}
	pass := 0
	err = scan.InParts(lo, hi, size, folder.Scratch(), func(part *voxel.Series) (err error) {
		began, pool := time.Now(), pool
		pass++
		if collector != nil {
			pool.Stage = fmt.Sprintf("pass %d of %d: ", pass, run.Passes)
		}
		maps, err = p.fit(ctx, part, pool, run)
		for i := 0; collector != nil && i < len(maps) && err == nil; i++ {
			err = collector.Put(i, maps[i])
		}
		run.Seconds.Fit += time.Since(began).Seconds()
		if collector != nil {
			maps = collector.Maps()
		}
		return err
	})
	if err != nil {
		return err
	}
	run.Volumes, run.Seconds.Read = scan.Volumes, time.Since(run.Started).Seconds()-run.Seconds.Fit

	if err := summarise(run, maps, scan); err != nil {
		return err
	}
	if p.finish != nil {
		maps = p.finish(maps)
	}
	pool.Threads = room.writers(scan, pool.Threads)
	if err := folder.WriteMaps(ctx, pool, result.Layout{Grid: scan.Grid, Index: index[lo:hi]}, maps); err != nil {
		return err
	}
	if err := writeByproducts(ctx, pool, scan, folder); err != nil {
		return err
	}
	return v.finish(env, scan, folder, run, dir)
}

// share is the run of the masked voxels that this job fits.
func (v *voxelwise) share(run *result.Run, voxels int, p plan) (lo, hi int, err error) {
	shard := v.shard.Value
	switch {
	case !v.shard.Known():
		return 0, voxels, nil
	case p.coupled != "":
		return 0, 0, fault.New("%s cannot be sharded, because it ties each voxel to its neighbours", p.coupled).
			Hint("run it as one job, without --shard")
	case shard.Count > voxels:
		return 0, 0, fault.New("%d voxels cannot make %d shards", voxels, shard.Count).Hint("use fewer")
	}
	shard.Voxels = voxels
	run.Shard = &shard
	edge := func(i int) int { return int(int64(voxels) * int64(i) / int64(shard.Count)) }
	return edge(shard.Index - 1), edge(shard.Index), nil
}

// writeByproducts writes what was made while the model was built.
func writeByproducts(ctx context.Context, pool sched.Pool, scan *input.Scan, folder *result.Folder) error {
	for _, text := range scan.Texts {
		if err := folder.WriteText(text.Name, text.Content); err != nil {
			return err
		}
	}
	for _, mask := range scan.Masks {
		layout := result.Layout{Grid: scan.Grid, Index: voxel.All(len(mask.Values))}
		m := result.Labels(mask.Name, mask.Values)
		m.Shared = true
		if err := folder.WriteMaps(ctx, pool, layout, []result.Map{m}); err != nil {
			return err
		}
	}
	return nil
}
