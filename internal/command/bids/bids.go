// Package bids fits every ASL scan of a BIDS data set.
package bids

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/command"
	"github.com/vbimage/vbimage/internal/command/fit"
	"github.com/vbimage/vbimage/internal/derivative"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/pipeline/prepare"
	"github.com/vbimage/vbimage/internal/pipeline/regions"
	"github.com/vbimage/vbimage/internal/pipeline/structural"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
)

const studyModel = "asl"

// Command is its options.
type Command struct {
	command.Options
	Labels                    *option.Option[[]string]
	derivatives, atlas, names *option.Option[string]
	passed                    []option.Declared      // to each scan's fit
	anat, template            *option.Option[string] // among those
	segment                   *option.Option[bool]
	analysed                  map[string]error // the outcome for each T1-weighted image that this run has seen

	// Set by Open.
	Dataset derivative.Dataset
	Scans   []bids.Scan
}

// New declares the options of bids, which are nearly those of an ASL fit.
func New(set *option.Set) *Command {
	set.Group("Study")
	s := &Command{Labels: option.Add(set, "participant-label", option.Joined(option.List(option.Text)).As("LABEL..."),
		"fit only these participants, with or without sub- (default: all)")}
	s.derivatives = option.Add(set, "anat-derivatives", option.Folder, "the output of sMRIPrep or fMRIPrep, for each participant's anatomy, tissue maps, mask and regions")
	s.atlas = option.Add(set, regions.AtlasFlag, option.File, "labels in the space of --template, for the regional tables")
	s.names = option.Add(set, "names", option.Table, "the names of the regions of --atlas (default: a .tsv or .txt file beside it)")
	option.Add(set, "model", option.Choice(studyModel), "the model").Default(studyModel)
	one := fit.New(&option.Set{}, studyModel)
	one.Overwrite.Help = "fit again even the scans that are complete and unchanged"
	s.Options = one.Options
	s.passed = slices.DeleteFunc(slices.Clone(one.Set.Options), func(o option.Declared) bool {
		return slices.Contains([]string{"model", "data", "more-data", "data-order", "uncompressed", "output", "shard"}, o.Describe().Name)
	})
	set.Options = append(set.Options, s.passed...)
	s.anat, s.template, s.segment = declared[string](one.Set, "anat"), declared[string](one.Set, structural.TemplateFlag), declared[bool](one.Set, prepare.SegmentFlag)
	s.segment.Help = "find the mask and the tissue maps from each participant's T1w image"
	s.template.Help = "register each participant's T1w image to this template, and save the maps in its space too; a folder, as from TemplateFlow, may add tissue priors"
	return s
}

func declared[T any](set *option.Set, name string) *option.Option[T] {
	o, _ := set.Find(name).(*option.Option[T])
	return o
}

// Open checks the arguments and finds the scans.
func (s *Command) Open(ctx context.Context, env command.Env) error {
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
	if err := s.checkDerivatives(); err != nil {
		return err
	}
	participants, err := bids.Participants(args[0], slices.Concat(s.Labels.Value, args[3:]))
	if err != nil {
		return err
	}
	for _, participant := range participants {
		scans := bids.FindScans(args[0], participant)
		s.Scans = append(s.Scans, scans...)
		if scans == nil && s.Labels.Given() {
			env.Warn("%s has no ASL scan", participant)
		}
	}
	if s.Scans == nil {
		return fault.New("found no ASL scan in %s", args[0]).Hint("a scan is sub-*/perf/*_asl.nii.gz or sub-*/ses-*/perf/*_asl.nii.gz")
	}
	for _, name := range []string{"m0", "m0-blood", "m0-region", "mask", "pvgm", "pvwm", "anat", "gm", "wm"} {
		if given := s.Set.Find(name).Describe(); given.Given() && s.Scans[0].Participant != s.Scans[len(s.Scans)-1].Participant {
			env.Warn("--%s %s is used for every participant; to give each their own, fit them one by one with --participant-label", name, given.Typed[0])
		}
	}
	if s.Dataset, err = derivative.New(args[0], args[1], s.Overwrite.Value); err != nil {
		return err
	}
	s.analysed = map[string]error{}
	return s.checkAnatomy(ctx)
}

// Refits reports whether even complete scans are fitted again.
func (s *Command) Refits() bool { return s.Overwrite.Value }

// newFit gives a scan options of its own, since its sidecars will change them.
func (s *Command) newFit(scan bids.Scan, a anatomy) (*fit.Command, error) {
	one := fit.New(&option.Set{}, studyModel)
	for _, o := range s.passed {
		for _, text := range o.Describe().Typed {
			if text = a.withheld(o.Describe().Name, text); text == "" {
				continue
			}
			if err := one.Set.Find(o.Describe().Name).Set(text); err != nil {
				return nil, err
			}
		}
	}
	one.Model.Fallback(studyModel)
	one.Data.Suggest(filepath.Join(s.Dataset.Raw, scan.Path), "the data set")
	for _, echo := range scan.Echoes {
		scan.Err = fault.First(scan.Err, one.Set.Find("more-data").Set(filepath.Join(s.Dataset.Raw, echo)))
	}
	one.Output.Suggest(s.Dataset.Names(scan).Record(), "the data set")
	return one, fault.First(scan.Err, s.giveAnatomy(one, a))
}

// Inspect makes the checks of a scan's fit. They do without an anatomy that is still to be worked out.
func (s *Command) Inspect(ctx context.Context, env command.Env, scan bids.Scan) (*command.Inspection, error) {
	a := s.anatomyOf(scan)
	if why := s.lacksAnalysis(ctx, env, a); why != "" {
		a = anatomy{lack: why}
	}
	one, err := s.newFit(scan, a)
	if err != nil {
		return nil, err
	}
	return one.Inspect(ctx, env, nil)
}

// Lacks says why a scan's result is not complete and unchanged, and is empty if it is.
func (s *Command) Lacks(ctx context.Context, env command.Env, scan bids.Scan) string {
	a := s.anatomyOf(scan)
	if why := s.lacksFit(ctx, env, scan, a); why != "" {
		return why
	}
	return s.lacksAnalysis(ctx, env, a)
}

func (s *Command) lacksFit(ctx context.Context, env command.Env, scan bids.Scan, a anatomy) string {
	saved, err := result.Open(s.Dataset.Names(scan).Record())
	if err != nil {
		return command.NoResult
	}
	one, err := s.newFit(scan, a)
	if err != nil {
		return fault.FirstLine(err)
	}
	one.Earlier = saved.Run
	in, err := one.Inspect(ctx, env, nil)
	if err != nil {
		return fault.FirstLine(err)
	}
	return in.Lacks(ctx, saved)
}

// Run fits the scans one after another, each on all threads.
func (s *Command) Run(ctx context.Context, env command.Env) error {
	if err := s.Open(ctx, env); err != nil {
		return err
	}
	if err := s.Dataset.Describe(env.Version); err != nil {
		return err
	}
	// Even a run that is stopped brings the tables up to date.
	return errors.Join(s.fitAll(ctx, env), derivative.Refresh(s.Dataset.Dir, s.Report.Value))
}

func (s *Command) fitAll(ctx context.Context, env command.Env) error {
	var table outcomes
	for i, scan := range s.Scans {
		row := outcome{scan: scan.Name(), kind: failed}
		if scan.Err != nil {
			row.scan = scan.Path
		}
		a := s.anatomyOf(scan)
		row.err = sched.Guard(func() error { return s.fitScan(ctx, env, scan, a, &row) })
		if row.kind == skipped && s.LacksReport(scan) {
			_, row.err = s.AttachReport(ctx, env, s.Dataset.Names(scan).Record())
		}
		if row.err != nil && ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if a.lack != "" && row.err == nil {
			row.detail += "; " + a.lack
			s.warnOfLack(env, scan, a)
		}
		if row.err != nil {
			command.Say(env.Stderr, "%s: %v", row.scan, row.err)
			row.detail = fault.FirstLine(row.err)
			if _, err := result.ReadRun(s.Dataset.Names(scan).Record()); err == nil {
				row.detail += " (its earlier result is kept)"
			}
		}
		if !s.Quiet.Value {
			command.Say(env.Stderr, "[%d/%d] %s: %s", i+1, len(s.Scans), row.scan, row.kind)
		}
		sched.Emit(env.Stderr, sched.Event{Kind: "scan", Scan: row.scan, Outcome: string(row.kind), Text: row.detail, Count: &sched.Count{Done: i + 1, Total: len(s.Scans)}})
		table = append(table, row)
	}
	err := table.failure()
	if err != nil || !s.Quiet.Value {
		table.print(env.Stdout)
	}
	return err
}

// fitScan does one scan, and fills in its outcome unless it fails.
func (s *Command) fitScan(ctx context.Context, env command.Env, scan bids.Scan, a anatomy, row *outcome) error {
	one, err := s.newFit(scan, a)
	if err == nil {
		err = s.analyse(ctx, env, a)
	}
	if err != nil {
		return err
	}
	// The claim comes first, because it also clears up after a killed run.
	names := s.Dataset.Names(scan)
	if one.Claimed, err = result.ClaimNamed(names); err != nil {
		return err
	}
	defer one.Claimed.Release()
	why := command.NoResult
	if !s.Overwrite.Value {
		why = s.lacksFit(ctx, env, scan, a)
		if why == "" {
			row.kind, row.detail = skipped, "complete and unchanged"
			return nil
		}
	}
	if _, err := result.ReadRun(names.Record()); err == nil {
		if err := derivative.Withdraw(s.Dataset.Dir); err != nil {
			return err
		}
	}
	one.Prefix = scan.Name() + ": "
	if err := one.Run(ctx, env); err != nil {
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
	if why != command.NoResult {
		row.detail += "; replaces a result because " + why
	}
	return nil
}

// LacksReport reports whether a scan has a result without the report that is wanted.
func (s *Command) LacksReport(scan bids.Scan) bool {
	return s.Report.Value && command.Unreported(s.Dataset.Names(scan).Record())
}
