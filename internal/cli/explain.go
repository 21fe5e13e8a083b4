package cli

import (
	"errors"
	"slices"
	"strings"
	"unicode"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models/catalog"
	"github.com/vbimage/vbimage/internal/option"
)

// explain turns an error of the flag parser into a cause and a fix.
func (c entry) explain(cmd *cobra.Command, set *option.Set, args []string, err error) error {
	// The parser passes over a garbled command or --model, and stumbles only on the flags that need it.
	if earlier := fault.First(checkDashes(cmd, args), c.checkArguments(cmd, cmd.Flags().Args())); earlier != nil {
		return earlier
	}
	if invalid, ok := errors.AsType[*pflag.InvalidValueError](err); ok {
		return withUsage(invalid.Unwrap(), set, invalid.GetFlag().Name)
	}
	if missing, ok := errors.AsType[*pflag.ValueRequiredError](err); ok {
		return withUsage(fault.New("--%s needs a value", missing.GetFlag().Name), set, missing.GetFlag().Name)
	}
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok {
		return fault.New("%w", err).Hint("see %s --help", c.title())
	}
	if rest := unknown.GetSpecifiedShortnames(); rest != "" {
		// The parser has taken the h of a word such as -help for a flag of its own.
		if slices.Contains(args, "-h"+rest) {
			rest = "h" + rest
		}
		flag, _ := nearestFlag(cmd, rest)
		return fault.New("unknown flag -%s", rest).Hint("flags begin with two hyphens; the nearest is %s", flag)
	}
	return c.explainUnknown(cmd, unknown.GetSpecifiedName(), modelIn(args))
}

// withUsage gives an error about a flag's value a fix, if it has none.
func withUsage(err error, set *option.Set, flag string) error {
	for cause := err; cause != nil; cause = errors.Unwrap(cause) {
		if e, ok := errors.AsType[*fault.Error](cause); ok && e.Fix != "" {
			return err
		}
	}
	o := set.Find(flag)
	if o == nil {
		return fault.New("--%s takes no value", flag).Hint("give it alone")
	}
	return fault.New("%w", err).Hint("write it as %s: %s", synopsis(o.Describe()), description(o.Describe()))
}

func (c entry) explainUnknown(cmd *cobra.Command, name, model string) error {
	flag, near := nearestFlag(cmd, name)
	family, chosen := catalog.Find(model)
	help := c.title() + " --help"
	if chosen && c.takesModel {
		help = c.title() + " --model " + family.Name + " --help"
		common := &option.Set{}
		c.declare(common, "")
		if common.Find(name) != nil {
			return fault.New("--%s does not apply to --model %s", name, family.Name).Hint("leave it out; %s lists what does", help)
		}
	}
	if c.name == "submit" && !near {
		return fault.New("submit has no flag --%s", name).
			Hint("the fit's own flags go after --, and those of sbatch are passed as --sbatch=--%s=VALUE", name)
	}
	if owners := familiesWith(name); c.takesModel && owners != nil {
		either := strings.Join(owners, " or ")
		switch {
		case model == "":
			return fault.New("--%s is a flag of --model %s, but --model is missing", name, either).Hint("add --model %s", either)
		case !chosen:
			return fault.New("--model: there is no model %q", model).Hint("--%s goes with --model %s", name, either)
		}
		return fault.New("--%s is a flag of --model %s, not of %s", name, strings.Join(owners, " and "), family.Name).
			Hint("the nearest flag of this model is %s; see %s", flag, help)
	}
	switch {
	case strings.ContainsFunc(name, unicode.IsSpace):
		return fault.New("%q is one word to the shell", "--"+name).Hint("put a plain space after %s, outside any quotes", flag)
	case near:
		return fault.New("unknown flag --%s", name).Hint("did you mean %s? See %s", flag, help)
	}
	return fault.New("unknown flag --%s", name).Hint("the nearest is %s; %s lists them all", flag, help)
}

func familiesWith(flag string) (names []string) {
	for _, f := range catalog.Families {
		var set option.Set
		f.Declare(&set)
		if set.Find(flag) != nil {
			names = append(names, f.Name)
		}
	}
	return names
}

// dashes are what word processors and web pages make of hyphens.
const dashes = "‐‑‒–—―−"

// checkDashes looks for a flag that has such a dash. A negative number is no flag.
func checkDashes(cmd *cobra.Command, args []string) error {
	for _, arg := range args {
		name, _, _ := strings.Cut(arg, "=")
		bare := strings.TrimLeft(name, dashes+"-")
		if bare != name && strings.IndexFunc(bare, unicode.IsLetter) == 0 && strings.ContainsAny(name, dashes) {
			flag, _ := nearestFlag(cmd, bare)
			return fault.New("%q has a long dash in place of plain hyphens", arg).Hint("type it again as %s", flag)
		}
	}
	return nil
}

// checkArguments refuses the words that belong to no flag.
func (c entry) checkArguments(cmd *cobra.Command, words []string) error {
	if len(words) == 0 {
		return nil
	}
	if err := checkDashes(cmd, words); err != nil || c.takesArgs {
		return err
	}
	word := words[0]
	unexpected := fault.New("unexpected argument %q", word)
	if family, ok := catalog.Find(word); ok && c.takesModel {
		return unexpected.Hint("write --model %s", family.Name)
	}
	if cmd.Flags().Lookup(word) != nil {
		return unexpected.Hint("did you mean --%s?", word)
	}
	if name, near := nearest(word, commandNames()); c.name == "" && near {
		return unexpected.Hint("did you mean the command %s?", name)
	}
	return unexpected.Hint("each value follows its flag, a switch takes none, and a list has commas and no spaces; the usage is\n  %s %s", c.title(), c.usage)
}

func commandNames() []string {
	names := []string{"help", "completion"}
	for _, c := range commands[1:] {
		names = append(names, c.name)
	}
	return names
}

func nearestFlag(cmd *cobra.Command, typed string) (flag string, near bool) {
	var names []string
	cmd.Flags().VisitAll(func(f *pflag.Flag) { names = append(names, f.Name) })
	typed, _, _ = strings.Cut(typed, "=")
	name, near := nearest(typed, names)
	return "--" + name, near
}
