package command

import (
	"context"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/pipeline"
	"github.com/vbimage/vbimage/internal/result"
)

// Finish completes run.json with what every run records, and then commits.
func (o Options) Finish(ctx context.Context, env Env, log *journal.Journal, folder *result.Folder, run *result.Run, dir string) error {
	run.Version, run.Command, run.Warnings = env.Version, env.Command, log.Warnings
	if err := run.Identify(o.Set, log); err != nil {
		return err
	}
	run.Seconds.Write = run.Seconds.Rest(run.Started)
	run.Seconds.Total = time.Since(run.Started).Seconds()
	run.Started = run.Started.UTC().Truncate(time.Second)
	return o.Commit(ctx, env, log, folder, run, dir)
}

// Commit adds any report, puts the result in place, and sums it up.
func (o Options) Commit(ctx context.Context, env Env, log *journal.Journal, folder *result.Folder, run *result.Run, dir string) error {
	if o.Extend != nil {
		if err := o.Extend(ctx, folder.Staged(*run), folder, log); err != nil {
			return err
		}
		run.Warnings = log.Warnings
	}
	if o.Report.Value && run.Shard == nil {
		if err := o.addReport(ctx, env, folder, run, dir); err != nil {
			return err
		}
	}
	if err := folder.Commit(run); err != nil || o.Quiet.Value || o.Prefix != "" {
		return err
	}
	PrintNotes(env, log)
	printSummary(env.Stderr, run, dir)
	return nil
}

// PrintNotes prints those of a journal.
func PrintNotes(env Env, log *journal.Journal) {
	for _, note := range log.Notes {
		Say(env.Stderr, "note: %s", note)
	}
}

// PrintWarnings prints those of a journal, each after a prefix.
func PrintWarnings(env Env, prefix string, log *journal.Journal) {
	for _, warning := range log.Warnings {
		env.Warn("%s%s", prefix, warning)
	}
}

func printSummary(w io.Writer, run *result.Run, dir string) {
	things := "voxels"
	if run.Curves != nil {
		things = "curves"
	}
	if run.Model != result.AnatModel {
		Say(w, "%s: %d %s: %s", run.Model, run.Status.Masked(), things, pipeline.DescribeStatus(run.Status))
	}
	for i, c := range run.Choices {
		Say(w, "  best %d: %s in %d %s", i+1, c.Name, c.Voxels, things)
	}
	width := 0
	for _, p := range run.Parameters {
		width = max(width, len(p.Name))
	}
	for _, p := range run.Parameters {
		Say(w, "  median %-*s %s", width, p.Name, strings.TrimSpace(fmt.Sprintf("%.4g %s", p.Median, p.Unit)))
	}
	t := run.Seconds
	Say(w, "wrote %s in %.2f s (read %.2f, compile %.2f, fit %.2f, write %.2f)", dir, t.Total, t.Read, t.Compile, t.Fit, t.Write)
}
