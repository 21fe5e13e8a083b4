package cli

import (
	"context"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/vbimage/vbimage/internal/job"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/submit"
)

// command is one thing that vbimage does. The first, without a name, is the fit.
type command struct {
	name, usage, summary  string
	takesModel, takesArgs bool
	takesUnderscores      bool // for hyphens in flags, as BIDS Apps do
	declare               func(set *option.Set, model string) job.Runner
}

var commands = []command{
	{
		usage:      "--model NAME --data FILE [--mask FILE] --output DIR [options]",
		summary:    "Fit a model to every voxel of a 4D NIfTI image by variational Bayes",
		takesModel: true,
		declare:    func(set *option.Set, model string) job.Runner { return job.NewFit(set, model) },
	},
	{
		name: "demo", usage: "[--output DIR]",
		summary: "Simulate a small ASL phantom, fit it, and print the errors against the truth",
		declare: func(set *option.Set, _ string) job.Runner { return job.NewDemo(set) },
	},
	{
		name: "simulate", usage: "--model NAME --param NAME=VALUE... --output FILE [options]",
		summary:    "Make a series from a model, with parameters as numbers or maps",
		takesModel: true,
		declare:    func(set *option.Set, model string) job.Runner { return job.NewSimulate(set, model) },
	},
	{
		name: "compare", usage: "DIR DIR... --output DIR",
		summary:   "Map which of several fits to the same data is most probable",
		takesArgs: true,
		declare:   func(set *option.Set, _ string) job.Runner { return job.NewCompare(set) },
	},
	{
		name: "roi", usage: "DIR --labels FILE [--names TABLE]",
		summary:   "Print a table of each parameter's statistics in each region",
		takesArgs: true,
		declare:   func(set *option.Set, _ string) job.Runner { return job.NewROI(set) },
	},
	{
		name: "classes", usage: "--data MAP [--data MAP]... [--max-classes K] --output DIR",
		summary: "Divide the voxels of some maps into classes, by a mixture of Gaussians",
		declare: func(set *option.Set, _ string) job.Runner { return job.NewClasses(set) },
	},
	{
		name: "group", usage: "--data FILE --design TABLE --family NAME --output DIR [options]",
		summary: "Fit fixed, smooth and random effects across subjects in every voxel",
		declare: func(set *option.Set, _ string) job.Runner { return job.NewGroup(set) },
	},
	{
		name: "merge", usage: "DIR",
		summary:   "Join the shards that were written with --output DIR",
		takesArgs: true,
		declare:   func(set *option.Set, _ string) job.Runner { return job.NewMerge(set) },
	},
	{
		name: "report", usage: "DIR [--output FILE]",
		summary:   "Write report.html: one page to look at a result, or at a whole study",
		takesArgs: true,
		declare:   func(set *option.Set, _ string) job.Runner { return job.NewReport(set) },
	},
	{
		name: "bids", usage: "IN OUT participant [--participant-label LABEL...] [options]",
		summary:   "Fit every ASL scan of a BIDS data set",
		takesArgs: true, takesUnderscores: true,
		declare: func(set *option.Set, _ string) job.Runner { return job.NewStudy(set) },
	},
	{
		name: "submit", usage: "[--shards N] [options] -- ARGS",
		summary:   "Run a fit, or a bids or group command, as a Slurm job array",
		takesArgs: true,
		declare:   func(set *option.Set, _ string) job.Runner { return submit.New(set) },
	},
}

// parse reads a command line. One that only asks for help or the like is answered, and has no Job.
func parse(ctx context.Context, env job.Env, args []string) (call job.Call, err error) {
	model := modelIn(args)
	root := commands[0].build(env, model, &call)
	root.Use, root.Version = "vbimage", env.Version
	// Declared here, or cobra would add -v, and a fit that was meant to be verbose would not run.
	root.Flags().Bool("version", false, "print the version")
	root.SetVersionTemplate("vbimage {{.Version}}\n")
	root.SilenceErrors, root.SilenceUsage = true, true
	for _, c := range commands[1:] {
		root.AddCommand(c.build(env, model, &call))
	}
	if len(args) == 0 {
		args = []string{"--help"}
	}
	root.SetArgs(args)
	root.SetOut(env.Stdout)
	root.SetErr(env.Stderr)
	refuseUnknownShells(root)
	err = root.ExecuteContext(ctx)
	return call, err
}

// modelIn looks ahead for --model, because it decides which other flags exist.
func modelIn(args []string) string {
	for i, arg := range args {
		if name, ok := strings.CutPrefix(arg, "--model="); ok {
			return strings.TrimSpace(name)
		}
		if arg == "--model" && i+1 < len(args) {
			return strings.TrimSpace(args[i+1])
		}
	}
	return ""
}

func (c command) build(env job.Env, model string, call *job.Call) *cobra.Command {
	set := &option.Set{}
	work := c.declare(set, model)
	cmd := &cobra.Command{
		Use: c.name, Short: c.summary,
		Args: c.checkArguments,
		Run:  func(_ *cobra.Command, args []string) { *call = job.Call{Job: work, Options: set, Args: args} },
	}
	if c.takesUnderscores {
		cmd.Flags().SetNormalizeFunc(func(_ *pflag.FlagSet, name string) pflag.NormalizedName {
			return pflag.NormalizedName(strings.ReplaceAll(name, "_", "-"))
		})
	}
	bind(cmd, set)
	cmd.SetFlagErrorFunc(func(failed *cobra.Command, err error) error { return c.explain(failed, set, env.Command[1:], err) })
	standardHelp := cmd.HelpFunc()
	cmd.SetHelpFunc(func(asked *cobra.Command, args []string) {
		if asked != cmd { // one of cobra's own commands
			standardHelp(asked, args)
			return
		}
		cmd.Print(c.help(set, model))
	})
	return cmd
}

// title is the command as it is typed.
func (c command) title() string { return strings.TrimSpace("vbimage " + c.name) }
