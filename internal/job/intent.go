package job

import (
	"context"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/setup"
)

// Intent is what a fit would do, with every option resolved and every input found and measured.
type Intent struct {
	run     result.Run // as far as Differs looks
	Coupled bool       // it cannot be sharded
	// Cramped is the refusal that --max-memory would bring. It has no bearing on a finished result.
	Cramped error
}

// Shardable is what another command needs to run a fit in shards.
type Shardable struct {
	Options                  *option.Set
	Output                   *option.Option[string]
	Shard                    *option.Option[result.Shard]
	Memory                   *option.Option[int64]
	Overwrite, Quiet, Report *option.Option[bool]
	Inspect                  Inspector
}

// Inspector makes a job's checks without fitting, and without holding the series in memory. It also
// gives the scan to more, if that is not nil.
type Inspector func(ctx context.Context, env Env, more func(*input.Scan) error) (*Intent, error)

// Shardable lets the fit be divided.
func (f *Fit) Shardable() Shardable { return f.shardable(f.inspect) }

// Shardable lets the fit be divided.
func (g *Group) Shardable() Shardable { return g.shardable(g.inspect) }

func (v *voxelwise) shardable(inspect Inspector) Shardable {
	return Shardable{
		Options: v.set, Output: v.output, Shard: v.shard, Memory: v.memory,
		Overwrite: v.overwrite, Quiet: v.quiet, Report: v.report, Inspect: inspect,
	}
}

func (f *Fit) inspect(ctx context.Context, env Env, more func(*input.Scan) error) (*Intent, error) {
	if err := option.Require(f.model.Name, f.data, f.output); err != nil {
		return nil, err
	}
	scan, err := f.open(ctx, nil)
	if err != nil {
		return nil, err
	}
	defer scan.Close()
	return f.intend(env, scan, more, func() (coupled bool, err error) {
		if f.model.Fitter != nil {
			p, err := f.planFitter(scan, &result.Run{})
			return p.coupled != "", err
		}
		rivals, _, err := f.prepare(scan) // plan would also compile them
		return setup.HasSpatial(rivals), err
	})
}

func (g *Group) inspect(ctx context.Context, env Env, more func(*input.Scan) error) (*Intent, error) {
	scan, subjects, err := g.begin(ctx, sched.Pool{Threads: 1})
	if err != nil {
		return nil, err
	}
	defer scan.Close()
	return g.intend(env, scan, more, func() (coupled bool, err error) {
		p, err := g.plan(ctx, env, scan, subjects, &result.Run{})
		return p.coupled != "", err
	})
}

// intend goes the way of execute, as far as the options and inputs are settled.
func (v *voxelwise) intend(env Env, scan *input.Scan, more func(*input.Scan) error, prepare func() (coupled bool, err error)) (in *Intent, err error) {
	scan.Budget = 32 << 20
	if v.mask.Known() {
		if err := scan.UseMask(v.mask.Value); err != nil {
			return nil, err
		}
	}
	in = &Intent{run: result.Run{Version: env.Version}}
	if v.memory.Given() { // otherwise the limit is that of a node, and not known here
		_, in.Cramped = newRoom(v.memory, scan.Grid)
	}
	if in.Coupled, err = prepare(); err == nil && more != nil {
		err = more(scan)
	}
	if err != nil {
		return nil, err
	}
	if in.run.Options, err = v.set.Records(); err != nil {
		return nil, err
	}
	in.run.Inputs, err = scan.Files()
	return in, err
}

// Lacks says why a saved result is not the one that is intended, and is empty if it is.
func (in *Intent) Lacks(ctx context.Context, saved *result.Saved) string {
	if what := saved.Run.Differs(&in.run); what != "" {
		return "it differs in " + what
	}
	if err := saved.VerifyAll(ctx); err != nil {
		return fault.Cause(err).Error()
	}
	return ""
}
