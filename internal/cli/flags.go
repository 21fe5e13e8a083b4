package cli

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/vbimage/vbimage/internal/catalog"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/option"
)

// flagValue presents an option to pflag.
type flagValue struct{ option.Declared }

func (v flagValue) String() string { return v.Describe().DefaultText }

// Type follows pflag's names, from which cobra's completion learns how a flag is used.
func (v flagValue) Type() string {
	switch info := v.Describe(); {
	case info.Placeholder == "":
		return "bool"
	case info.Repeatable:
		return "stringArray"
	}
	return "string"
}

func bind(cmd *cobra.Command, set *option.Set) {
	for _, o := range set.Options {
		info := o.Describe()
		flag := cmd.Flags().VarPF(flagValue{o}, info.Name, "", info.Help)
		if info.Placeholder == "" {
			flag.NoOptDefVal = "true"
		}
		if info.Choices != nil {
			// This fails only for a flag that does not exist or has a completion already.
			_ = cmd.RegisterFlagCompletionFunc(info.Name, cobra.FixedCompletions(info.Choices, cobra.ShellCompDirectiveNoFileComp))
		}
	}
}

// explain turns an error of the flag parser into a cause and a fix.
func (c command) explain(set *option.Set, model string, err error) error {
	var (
		invalid *pflag.InvalidValueError
		unknown *pflag.NotExistError
	)
	switch {
	case errors.As(err, &invalid):
		return fault.New("%w", invalid.Unwrap())
	case !errors.As(err, &unknown):
		return fault.New("%w", err).Hint("see %s --help", c.title())
	case unknown.GetSpecifiedShortnames() != "":
		typed := unknown.GetSpecifiedShortnames()
		return fault.New("unknown flag -%s", typed).Hint("flags begin with two hyphens; the nearest is %s", nearestFlag(set, typed))
	}
	name := unknown.GetSpecifiedName()
	if owners := familiesWith(name); c.takesModel && owners != nil {
		if _, ok := catalog.Find(model); !ok {
			return fault.New("--%s needs a model, and %q is none", name, model).Hint("give --model %s", strings.Join(owners, " or "))
		}
		return fault.New("--%s is a flag of --model %s, not of %s", name, strings.Join(owners, " and "), model).
			Hint("the nearest flag of this model is %s; see %s --model %s --help", nearestFlag(set, name), c.title(), model)
	}
	return fault.New("unknown flag --%s", name).Hint("did you mean %s? See %s --help", nearestFlag(set, name), c.title())
}

func familiesWith(flag string) (names []string) {
	for _, family := range catalog.Families {
		set := &option.Set{}
		if family.Declare(set); set.Find(flag) != nil {
			names = append(names, family.Name)
		}
	}
	return names
}

// dashes are what word processors and web pages make of hyphens.
const dashes = "‐‑‒–—―−"

func (c command) checkArguments(set *option.Set, args []string) error {
	if len(args) == 0 {
		return nil
	}
	if bare := strings.TrimLeft(args[0], dashes+"-"); bare != args[0] && bare != "" {
		return fault.New("%q begins with a long dash, not with two hyphens", args[0]).Hint("type it again as %s", nearestFlag(set, bare))
	}
	unexpected := fault.New("unexpected argument %q", args[0])
	if name, distance := nearest(args[0], commandNames()); c.name == "" && distance <= 2 {
		return unexpected.Hint("did you mean the command %s?", name)
	}
	return unexpected.Hint("each value follows its flag, and a list has commas and no spaces; see %s --help", c.title())
}

func commandNames() (names []string) {
	for _, c := range commands[1:] {
		names = append(names, c.name)
	}
	return names
}

func nearestFlag(set *option.Set, typed string) string {
	names := []string{"help"}
	for _, o := range set.Options {
		names = append(names, o.Describe().Name)
	}
	typed, _, _ = strings.Cut(typed, "=")
	name, _ := nearest(typed, names)
	return "--" + name
}
