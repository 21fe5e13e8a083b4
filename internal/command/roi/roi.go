// Package roi tabulates the estimates of an output folder by region.
package roi

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/command"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/host"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/pipeline/regions"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/stat/region"
)

// Command is its options.
type Command struct {
	memory                *option.Option[int64]
	labels, names, output *option.Option[string]
	interval, tissue      *option.Option[string]
	threads               *option.Option[int]
	format                *option.Option[region.Format]
	overwrite             *option.Option[bool]
}

// New declares the options of a regional table.
func New(set *option.Set) *Command {
	set.Group("Files")
	return &Command{
		labels: option.Add(set, "labels", option.File, "an atlas or ROI image of whole numbers, one for each region; 0 is no region. It may be on the grid of the fit's --anat"),
		names: option.Add(set, "names", option.Table,
			"the regions' names: two columns, a FreeSurfer colour table or a BIDS dseg.tsv"),
		tissue: option.Add(set, "tissue", option.Choice("gm", "wm"), "keep each region to voxels that are over 70% this tissue, by the fit's --gm or --wm"),
		output: option.Add(set, "output", option.File, "file for the table (default: standard output)"),
		format: option.Add(set, "format", option.Choice(region.TSV, region.CSV, region.JSON),
			"the form of the table (default: the extension of --output, or else tsv)"),
		interval: option.Add(set, "interval", option.Choice("repeats", "voxels"),
			"how the interval of a region's mean is found: repeats fits the series again without some repeats, to allow for noise that voxels share; voxels takes them as independent").Default("repeats"),
		threads:   command.DeclareThreads(set),
		memory:    command.DeclareMemory(set),
		overwrite: option.Add(set, "overwrite", option.Switch, "replace an earlier table").Default("false"),
	}
}

// Run tabulates the folder that is its argument.
func (r *Command) Run(ctx context.Context, env command.Env) error {
	if len(env.Args) != 1 {
		return fault.New("roi needs one output folder, and was given %d", len(env.Args)).Hint("vbimage roi DIR --labels FILE")
	}
	if err := option.Require(r.labels); err != nil {
		return err
	}
	saved, err := result.Open(env.Args[0])
	switch {
	case err != nil:
		return err
	case len(saved.Run.Parameters) == 0:
		return fault.New("%s has no mean_ and var_ maps", saved.Dir).Hint("give the folder of a fit")
	case saved.Run.Curves != nil:
		return fault.New("%s is the fit of a table of curves, which has no regions", saved.Dir).Hint("read its %s", result.EstimatesFile)
	case saved.Run.Shard != nil:
		return fault.New("%s is one shard of a fit", saved.Dir).Hint("run vbimage merge, and give the merged folder")
	}
	if err := r.checkOutput(saved); err != nil {
		return err
	}
	log := journal.New(ctx)
	defer command.PrintWarnings(env, "", log)
	defer command.PrintNotes(env, log)
	r.threads.Fallback(host.Threads())
	rows, err := regions.Table{
		Atlases: []regions.Atlas{{Labels: r.labels.Value, Names: r.names.Value}}, Tissue: map[string]string{"gm": result.GreyMap, "wm": result.WhiteMap}[r.tissue.Value],
		OverRepeats: r.interval.Value == "repeats", Memory: r.memory, Pool: sched.Pool{Threads: r.threads.Value},
	}.Rows(ctx, saved, log)
	if err != nil {
		return err
	}
	write := func(w io.Writer) error { return region.Write(w, r.format.Value, rows) }
	if r.output.Known() {
		return result.WriteAtomically(r.output.Value, write)
	}
	return write(env.Stdout)
}

// checkOutput settles the format, and refuses to replace what should be kept.
func (r *Command) checkOutput(saved *result.Saved) error {
	path := r.output.Value
	if format := region.Format(strings.ToLower(strings.TrimPrefix(filepath.Ext(path), "."))); format == region.CSV || format == region.JSON {
		r.format.Fallback(format)
	}
	r.format.Fallback(region.TSV)
	old, _ := os.Stat(path)
	if old == nil {
		return nil
	}
	inputs := []string{r.labels.Value, r.names.Value, saved.Record}
	for _, out := range saved.Run.Outputs {
		inputs = append(inputs, saved.Path(out.File))
	}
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
