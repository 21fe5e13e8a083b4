// Package roi tabulates the estimates of an output folder, or one map, by region.
package roi

import (
	"cmp"
	"context"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/cohort"
	"github.com/vbimage/vbimage/internal/command"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/host"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/pipeline/regions"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/stat/region"
)

// Command is its options.
type Command struct {
	memory                  *option.Option[int64]
	labels, names, output   *option.Option[string]
	atlas, interval, tissue *option.Option[string]
	threads                 *option.Option[int]
	format                  *option.Option[region.Format]
	overwrite, keepZeros    *option.Option[bool]
}

// New declares the options of a regional table.
func New(set *option.Set) *Command {
	set.Group("Files")
	return &Command{
		labels: option.Add(set, "labels", option.File, "an atlas or ROI image of whole numbers, one for each region; 0 is no region. It may be on the grid of the fit's --anat"),
		atlas:  option.Add(set, regions.AtlasFlag, option.File, "in place of --labels, labels in a template's space: for a fit with --template, or for a map in that space"),
		names: option.Add(set, "names", option.Table,
			"the regions' names: two columns, a FreeSurfer colour table or a BIDS dseg.tsv"),
		tissue:    option.Add(set, "tissue", option.Choice("gm", "wm"), "keep each region to voxels that are over 70% this tissue, by the fit's --gm or --wm"),
		keepZeros: option.Add(set, "keep-zeros", option.Switch, "in a plain map, count 0 as a value; otherwise it stands for none").Default("false"),
		output:    option.Add(set, "output", option.File, "file for the table (default: standard output)"),
		format: option.Add(set, "format", option.Choice(region.TSV, region.CSV, region.JSON),
			"the form of the table (default: the extension of --output, or else tsv)"),
		interval: option.Add(set, "interval", option.Choice("repeats", "voxels"),
			"how the interval of a region's mean is found: repeats fits the series again without some repeats, to allow for noise that voxels share; voxels takes them as independent").Default("repeats"),
		threads:   command.DeclareThreads(set),
		memory:    command.DeclareMemory(set),
		overwrite: option.Add(set, "overwrite", option.Switch, "replace an earlier table").Default("false"),
	}
}

// Run tabulates the result or the map that is its argument.
func (r *Command) Run(ctx context.Context, env command.Env) (err error) {
	if len(env.Args) != 1 {
		return fault.New("roi needs one output folder or map, and was given %d", len(env.Args)).Hint("vbimage roi DIR --labels FILE")
	}
	if err := option.Exclusive(r.labels, r.atlas); err != nil {
		return err
	}
	if !r.atlas.Known() {
		if err := option.Require(r.labels); err != nil {
			return err
		}
	}
	log := journal.New(ctx)
	defer command.PrintWarnings(env, "", log)
	defer command.PrintNotes(env, log)
	r.threads.Fallback(host.Threads())
	table := regions.Table{
		Atlases:     []regions.Atlas{{Labels: cmp.Or(r.atlas.Value, r.labels.Value), Names: r.names.Value, InTemplate: r.atlas.Known()}},
		Tissue:      map[string]string{"gm": result.GreyMap, "wm": result.WhiteMap}[r.tissue.Value],
		OverRepeats: r.interval.Value == "repeats", Memory: r.memory, Pool: sched.Pool{Threads: r.threads.Value},
	}
	rowsOf, path := r.rowsOfResult, env.Args[0]
	if info, _ := os.Stat(path); nifti.Stem(path) != path && (info == nil || !info.IsDir()) {
		rowsOf = r.rowsOfMap
	}
	rows, err := rowsOf(ctx, table, path, log)
	if err != nil {
		return err
	}
	write := func(w io.Writer) error { return region.Write(w, r.format.Value, rows) }
	if r.output.Known() {
		return result.WriteAtomically(r.output.Value, write)
	}
	return write(env.Stdout)
}

func (r *Command) rowsOfMap(ctx context.Context, table regions.Table, path string, log *journal.Journal) ([]region.Row, error) {
	unused := []option.Declared{r.tissue}
	if table.OverRepeats {
		unused = append(unused, r.interval)
	}
	if err := fault.First(option.Unused("on a plain map", unused...), r.checkOutput(path, cohort.VarianceBeside(path))); err != nil {
		return nil, err
	}
	return table.RowsOfMap(ctx, regions.Map{Path: path, KeepZeros: r.keepZeros.Value}, log)
}

func (r *Command) rowsOfResult(ctx context.Context, table regions.Table, path string, log *journal.Journal) ([]region.Row, error) {
	saved, err := result.Open(path)
	switch {
	case err != nil:
		return nil, err
	case len(saved.Run.Parameters) == 0:
		return nil, fault.New("%s has no mean_ and var_ maps", saved.Dir).Hint("give the folder of a fit, or one map")
	case saved.Run.Curves != nil:
		return nil, fault.New("%s is the fit of a table of curves, which has no regions", saved.Dir).Hint("read its %s", result.EstimatesFile)
	case saved.Run.Shard != nil:
		return nil, fault.New("%s is one shard of a fit", saved.Dir).Hint("run vbimage merge, and give the merged folder")
	}
	inputs := []string{saved.Record}
	for _, out := range saved.Run.Outputs {
		inputs = append(inputs, saved.Path(out.File))
	}
	if err := fault.First(option.Unused("on a result, whose status map says which voxels have a value", r.keepZeros), r.checkOutput(inputs...)); err != nil {
		return nil, err
	}
	return table.Rows(ctx, saved, log)
}

// checkOutput settles the format, and refuses to replace what should be kept.
func (r *Command) checkOutput(inputs ...string) error {
	path := r.output.Value
	if format := region.Format(strings.ToLower(strings.TrimPrefix(filepath.Ext(path), "."))); format == region.CSV || format == region.JSON {
		r.format.Fallback(format)
	}
	r.format.Fallback(region.TSV)
	old, _ := os.Stat(path)
	if old == nil {
		return nil
	}
	inputs = append(inputs, r.labels.Value, r.atlas.Value, r.names.Value)
	switch {
	case !old.Mode().IsRegular():
		return fault.New("--output: %s is not a file", path).Hint("name a file, or leave --output out to print the table")
	case slices.ContainsFunc(inputs, func(in string) bool { info, _ := os.Stat(in); return os.SameFile(info, old) }):
		return fault.New("--output: %s is an input", path).Hint("choose another name")
	case !r.overwrite.Value:
		return command.AlreadyExists(path)
	}
	return nil
}
