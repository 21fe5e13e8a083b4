package cli

import (
	"context"
	"strings"

	"github.com/vbimage/vbimage/internal/command"
	"github.com/vbimage/vbimage/internal/command/anat"
	"github.com/vbimage/vbimage/internal/command/bids"
	"github.com/vbimage/vbimage/internal/command/classes"
	"github.com/vbimage/vbimage/internal/command/compare"
	"github.com/vbimage/vbimage/internal/command/demo"
	"github.com/vbimage/vbimage/internal/command/fit"
	"github.com/vbimage/vbimage/internal/command/group"
	"github.com/vbimage/vbimage/internal/command/merge"
	"github.com/vbimage/vbimage/internal/command/report"
	"github.com/vbimage/vbimage/internal/command/roi"
	"github.com/vbimage/vbimage/internal/command/simulate"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/vbimage/vbimage/internal/command/submit"
	"github.com/vbimage/vbimage/internal/option"
)

// entry is one thing that vbimage does. The first, without a name, is the fit.
type entry struct {
	name, usage, summary  string
	takesModel, takesArgs bool
	takesUnderscores      bool // for hyphens in flags, as BIDS Apps do
	declare               func(set *option.Set, model string) command.Runner
}

var commands = []entry{
	{
		usage:      "--model NAME --data FILE [--mask FILE] --output DIR [options]",
		summary:    "Fit a model to every voxel of a 4D NIfTI image by variational Bayes",
		takesModel: true,
		declare:    func(set *option.Set, model string) command.Runner { return fit.New(set, model) },
	},
	{
		name: "demo", usage: "[--output DIR]",
		summary: "Simulate a small ASL phantom, fit it, and print the errors against the truth",
		declare: func(set *option.Set, _ string) command.Runner { return demo.New(set) },
	},
	{
		name: "simulate", usage: "--model NAME --param NAME=VALUE... --output FILE [options]",
		summary:    "Make a series from a model, with parameters as numbers or maps",
		takesModel: true,
		declare:    func(set *option.Set, model string) command.Runner { return simulate.New(set, model) },
	},
	{
		name: "compare", usage: "DIR DIR... --output DIR",
		summary:   "Map which of several fits to the same data is most probable",
		takesArgs: true,
		declare:   func(set *option.Set, _ string) command.Runner { return compare.New(set) },
	},
	{
		name: "anat", usage: "--data T1 [--template FILE|DIR] --output DIR",
		summary: "Find the brain and its tissues in a T1-weighted image, and register it to a template",
		declare: func(set *option.Set, _ string) command.Runner { return anat.New(set) },
	},
	{
		name: "roi", usage: "DIR|MAP --labels FILE|--atlas FILE [--names TABLE]",
		summary:   "Print a table of each parameter's statistics in regions of interest (ROIs)",
		takesArgs: true,
		declare:   func(set *option.Set, _ string) command.Runner { return roi.New(set) },
	},
	{
		name: "classes", usage: "--data MAP [--data MAP]... [--max-classes K] --output DIR",
		summary: "Divide the voxels of some maps into classes, by a mixture of Gaussians",
		declare: func(set *option.Set, _ string) command.Runner { return classes.New(set) },
	},
	{
		name: "group", usage: "--data FILE --design TABLE --family NAME --output DIR [options]",
		summary: "Fit fixed, smooth and random effects across subjects in every voxel",
		declare: func(set *option.Set, _ string) command.Runner { return group.New(set) },
	},
	{
		name: "merge", usage: "DIR",
		summary:   "Join the shards that were written with --output DIR",
		takesArgs: true,
		declare:   func(set *option.Set, _ string) command.Runner { return merge.New(set) },
	},
	{
		name: "report", usage: "DIR [--output FILE]",
		summary:   "Write report.html: one page to look at a result, or at a whole study",
		takesArgs: true,
		declare:   func(set *option.Set, _ string) command.Runner { return report.New(set) },
	},
	{
		name: "bids", usage: "IN OUT participant [--participant-label LABEL...] [options]",
		summary:   "Fit every ASL scan of a BIDS data set",
		takesArgs: true, takesUnderscores: true,
		declare: func(set *option.Set, _ string) command.Runner { return bids.New(set) },
	},
	{
		name: "submit", usage: "[--shards N] [options] -- ARGS",
		summary:   "Run a fit, or a bids or group command, as a Slurm job array",
		takesArgs: true,
		declare:   func(set *option.Set, _ string) command.Runner { return submit.New(set) },
	},
}

// parse reads a command line. One that only asks for help or the like is answered, and has no Runner.
func parse(ctx context.Context, env command.Env, args []string) (call command.Call, err error) {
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

func (c entry) build(env command.Env, model string, call *command.Call) *cobra.Command {
	set := &option.Set{}
	work := c.declare(set, model)
	cmd := &cobra.Command{
		Use: c.name, Short: c.summary,
		Args: c.checkArguments,
		Run:  func(_ *cobra.Command, args []string) { *call = command.Call{Runner: work, Options: set, Args: args} },
	}
	if c.takesUnderscores {
		cmd.Flags().SetNormalizeFunc(func(_ *pflag.FlagSet, name string) pflag.NormalizedName {
			return pflag.NormalizedName(strings.ReplaceAll(name, "_", "-"))
		})
	}
	bind(cmd, set, len(env.Command) > 1 && strings.HasPrefix(env.Command[1], cobra.ShellCompRequestCmd))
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
func (c entry) title() string { return strings.TrimSpace("vbimage " + c.name) }
