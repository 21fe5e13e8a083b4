package job

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/derivative"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
)

const studyModel = "asl"

// Study fits every ASL scan of a BIDS data set.
type Study struct {
	runOptions
	Labels *option.Option[[]string]
	passed []option.Declared // to each scan's fit

	// Set by Open.
	Dataset derivative.Dataset
	Scans   []bids.Scan
}

// NewStudy declares the options of bids, which are nearly those of an ASL fit.
func NewStudy(set *option.Set) *Study {
	set.Group("Study")
	s := &Study{Labels: option.Add(set, "participant-label", option.Joined(option.List(option.Text)).As("LABEL..."),
		"fit only these participants, with or without sub- (default: all)")}
	option.Add(set, "model", option.Choice(studyModel), "the model").Default(studyModel)
	fit := NewFit(&option.Set{}, studyModel)
	fit.overwrite.Help = "fit again even the scans that are complete and unchanged"
	s.runOptions = fit.runOptions
	s.passed = slices.DeleteFunc(slices.Clone(fit.set.Options), func(o option.Declared) bool {
		return slices.Contains([]option.Declared{fit.model.Name, fit.data, fit.more, fit.order, fit.plain, fit.output, fit.shard}, o)
	})
	set.Options = append(set.Options, s.passed...)
	return s
}

// Open checks the arguments and finds the scans.
func (s *Study) Open(env Env) error {
	const usage = "the usage is: vbimage bids IN OUT participant [--participant-label LABEL...]"
	args := env.Args
	switch {
	case len(args) < 3:
		return fault.New("bids takes a data set, an output folder and the word participant").Hint(usage)
	case args[2] != "participant":
		return fault.New("the level of analysis is %q, but only participant exists", args[2]).Hint(usage)
	case len(args) > 3 && !s.Labels.Given():
		return fault.New("unexpected argument %q", args[3]).Hint(usage)
	}
	participants, err := bids.Participants(args[0], slices.Concat(s.Labels.Value, args[3:]))
	if err != nil {
		return err
	}
	for _, participant := range participants {
		scans := bids.FindScans(args[0], participant)
		s.Scans = append(s.Scans, scans...)
		if scans == nil && s.Labels.Given() {
			Say(env.Stderr, "warning: %s has no ASL scan", participant)
		}
	}
	if s.Scans == nil {
		return fault.New("found no ASL scan in %s", args[0]).Hint("a scan is sub-*/perf/*_asl.nii.gz or sub-*/ses-*/perf/*_asl.nii.gz")
	}
	s.Dataset, err = derivative.New(args[0], args[1], s.overwrite.Value)
	return err
}

// Refits reports whether even complete scans are fitted again.
func (s *Study) Refits() bool { return s.overwrite.Value }

// newFit gives a scan options of its own, since its sidecars will change them.
func (s *Study) newFit(scan bids.Scan) (*Fit, error) {
	fit := NewFit(&option.Set{}, studyModel)
	for _, o := range s.passed {
		for _, text := range o.Describe().Typed {
			if err := fit.set.Find(o.Describe().Name).Set(text); err != nil {
				return nil, err
			}
		}
	}
	fit.model.Name.Fallback(studyModel)
	fit.data.Suggest(filepath.Join(s.Dataset.Raw, scan.Path), "the data set")
	fit.output.Suggest(s.Dataset.Names(scan).Record(), "the data set")
	return fit, scan.Err
}

// Inspect makes the checks of a scan's fit.
func (s *Study) Inspect(ctx context.Context, env Env, scan bids.Scan) (*Intent, error) {
	fit, err := s.newFit(scan)
	if err != nil {
		return nil, err
	}
	return fit.inspect(ctx, env, nil)
}

// Lacks says why a scan's result is not complete and unchanged, and is empty if it is.
func (s *Study) Lacks(ctx context.Context, env Env, scan bids.Scan) string {
	saved, err := result.Open(s.Dataset.Names(scan).Record())
	if err != nil {
		return NoResult
	}
	in, err := s.Inspect(ctx, env, scan)
	if err != nil {
		return fault.FirstLine(err)
	}
	return in.Lacks(ctx, saved)
}

// NoResult is what a scan or a shard lacks if it has never been fitted.
const NoResult = "there is no result"

// Run fits the scans one after another, each on all threads.
func (s *Study) Run(ctx context.Context, env Env) error {
	if err := s.Open(env); err != nil {
		return err
	}
	if err := s.Dataset.Describe(env.Version); err != nil {
		return err
	}
	var table outcomes
	for i, scan := range s.Scans {
		row := outcome{scan: scan.Name(), kind: failed}
		if scan.Err != nil {
			row.scan = scan.Path
		}
		row.err = sched.Guard(func() error { return s.fit(ctx, env, scan, &row) })
		if row.kind == skipped && s.LacksReport(scan) {
			_, row.err = s.attachReport(ctx, env, s.Dataset.Names(scan).Record())
		}
		if row.err != nil && ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if row.err != nil {
			Say(env.Stderr, "%s: %v", row.scan, row.err)
			row.detail = fault.FirstLine(row.err)
			if _, err := result.ReadRun(s.Dataset.Names(scan).Record()); err == nil {
				row.detail += " (its earlier result is kept)"
			}
		}
		if !s.quiet.Value {
			Say(env.Stderr, "[%d/%d] %s: %s", i+1, len(s.Scans), row.scan, row.kind)
		}
		sched.Emit(env.Stderr, sched.Event{Kind: "scan", Scan: row.scan, Outcome: string(row.kind), Text: row.detail, Count: &sched.Count{Done: i + 1, Total: len(s.Scans)}})
		table = append(table, row)
	}
	err := table.failure()
	if err != nil || !s.quiet.Value {
		table.print(env.Stdout)
	}
	return errors.Join(err, s.refreshIndex())
}

// fit does one scan, and fills in its outcome unless it fails.
func (s *Study) fit(ctx context.Context, env Env, scan bids.Scan, row *outcome) error {
	fit, err := s.newFit(scan)
	if err != nil {
		return err
	}
	// The claim comes first, because it also clears up after a killed run.
	names := s.Dataset.Names(scan)
	if fit.claimed, err = result.ClaimNamed(names); err != nil {
		return err
	}
	defer fit.claimed.Release()
	why := NoResult
	if !s.overwrite.Value {
		why = s.Lacks(ctx, env, scan)
		if why == "" {
			row.kind, row.detail = skipped, "complete and unchanged"
			return nil
		}
	}
	fit.brief = scan.Name() + ": "
	if err := fit.Run(ctx, env); err != nil {
		return err
	}
	run, err := result.ReadRun(names.Record())
	if err != nil {
		return err
	}
	row.kind, row.detail = fitted, fmt.Sprintf("%d voxels", run.Status.Estimated())
	if n := len(run.Warnings); n > 0 {
		row.detail += fmt.Sprintf(", warnings: %d", n)
	}
	if why != NoResult {
		row.detail += "; replaces a result because " + why
	}
	return nil
}
