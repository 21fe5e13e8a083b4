package result

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/voxel"
)

// FindShards gives one whole shard for each part of the mask, in order, or names all that is wrong.
func FindShards(ctx context.Context, dir string) ([]*Saved, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, fault.New("cannot look for shards: %w", err).Hint("give the --output of the shards")
	}
	var shards []*Saved
	var faults []string
	count, present := 0, map[int]string{}
	for _, entry := range entries {
		var named Shard
		_, unnamed := fmt.Sscanf(entry.Name(), shardName, &named.Index, &named.Count)
		shard, err := Open(filepath.Join(dir, entry.Name()))
		if err == nil && shard.Run.Shard != nil {
			named, err = *shard.Run.Shard, shard.VerifyAll(ctx)
		} else if unnamed != nil {
			continue
		} else if err == nil {
			err = errors.New("it is not a shard")
		}
		switch twin := present[named.Index]; {
		case ctx.Err() != nil:
			return nil, context.Cause(ctx)
		case count != 0 && named.Count != count:
			faults = append(faults, fmt.Sprintf("%s is one of %d shards, but others are of %d", entry.Name(), named.Count, count))
			continue
		case err != nil:
			faults = append(faults, fmt.Sprintf("shard %d/%d is damaged: %v", named.Index, named.Count, fault.Cause(err)))
		case twin != "":
			faults = append(faults, fmt.Sprintf("shard %d/%d is duplicated, in %s and %s", named.Index, named.Count, twin, entry.Name()))
		default:
			shards = append(shards, shard)
			if what := shards[0].Run.Differs(shard.Run); what != "" {
				faults = append(faults, fmt.Sprintf("shard %d/%d differs from %s in %s", named.Index, named.Count, filepath.Base(shards[0].Dir), what))
			}
		}
		count, present[named.Index] = named.Count, entry.Name()
	}
	if count == 0 {
		return nil, fault.New("%s holds no finished shard", dir).Hint("write them with --shard I/N --output %s", dir)
	}
	for i := 1; i <= min(count, MostShards); i++ {
		if present[i] == "" {
			faults = append(faults, fmt.Sprintf("shard %d/%d is missing", i, count))
		}
	}
	if faults != nil {
		return nil, fault.New("cannot merge %s:\n  %s", dir, strings.Join(faults, "\n  ")).
			Hint("run those shards again with the same options and --overwrite, and remove any that do not belong")
	}
	slices.SortFunc(shards, func(a, b *Saved) int { return a.Run.Shard.Index - b.Run.Shard.Index })
	return shards, nil
}

// PutShards reads the shards' maps a volume at a time, and gives the layout of them all.
func (c *Collector) PutShards(ctx context.Context, shards []*Saved) (layout Layout, err error) {
	for _, shard := range shards {
		if err := shard.LoadLayout(ctx); err != nil {
			return layout, err
		}
		if n := len(layout.Index); len(shard.Index) == 0 || n > 0 && shard.Index[0] <= layout.Index[n-1] {
			return layout, fault.New("the voxels of %s do not follow those of the shard before it", shard.Dir).Hint("run the shards again")
		}
		layout = Layout{Grid: shard.Grid, Index: append(layout.Index, shard.Index...)}
		i, volume := 0, make([]float32, shard.Grid.Voxels())
		for _, out := range shards[0].Run.Outputs {
			if out.Shared || out.IsReport() {
				continue
			}
			if err := shard.stream(ctx, nifti.Stem(out.File), volume, func(m Map) error { return c.Put(i, m) }); err != nil {
				return layout, err
			}
			i++
		}
		shard.Index = voxel.Index{}
	}
	if want := shards[0].Run.Shard.Voxels; len(layout.Index) != want {
		return layout, fault.New("the shards hold %d voxels of %d", len(layout.Index), want).Hint("run the shards again")
	}
	return layout, nil
}
