package cli

import (
	"fmt"
	"strings"

	"github.com/vbimage/vbimage/internal/models/catalog"
	"github.com/vbimage/vbimage/internal/option"
)

const (
	helpWidth  = 100
	helpIndent = 30
)

func (c entry) help(set *option.Set, model string) string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s.\n\nUsage:\n  %s %s\n", c.summary, c.title(), c.usage)
	family, chosen := catalog.Find(model)
	switch {
	case c.takesModel && chosen:
		fmt.Fprintf(&b, "\nModel %s: %s.\n  %s\n", family.Name, family.Summary, strings.ReplaceAll(family.Maps, "\n", "\n  "))
		if c.name == "" {
			fmt.Fprintf(&b, "\nExample:\n  vbimage --model %s --data series.nii.gz --output out %s\n", family.Name, family.Examples[0])
		}
	case c.takesModel:
		fmt.Fprintf(&b, "\nModels (%s --model NAME --help lists a model's options):\n", c.title())
		for _, f := range catalog.Families {
			writeEntry(&b, f.Name, f.Summary)
		}
	}
	if c.name == "" && !chosen {
		b.WriteString("\nOther commands:\n")
		for _, other := range commands[1:] {
			writeEntry(&b, other.name, other.summary)
		}
		writeEntry(&b, "completion SHELL", "Print a completion script for bash, zsh, fish or powershell")
		writeEntry(&b, "--version", "Print the version")
	}
	group := ""
	for _, o := range set.Options {
		info := o.Describe()
		if info.Group != group {
			group = info.Group
			fmt.Fprintf(&b, "\n%s:\n", group)
		}
		writeEntry(&b, synopsis(info), description(info))
	}
	if c.takesModel {
		b.WriteString("\nLists are separated by commas. Any time may carry a unit: 1800ms, 3s, 0.05min.\n")
	}
	return b.String()
}

func synopsis(info *option.Info) string {
	return strings.TrimSpace("--" + info.Name + " " + info.Placeholder)
}

func description(info *option.Info) string {
	text := info.Help
	if info.DefaultText != "" && info.Placeholder != "" {
		text += " (default: " + info.DefaultText + ")"
	}
	if info.Repeatable {
		text += "; repeatable"
	}
	return text
}

// writeEntry writes a term, and beside it a text that wraps.
func writeEntry(b *strings.Builder, term, text string) {
	line := "  " + term + " "
	for i, word := range strings.Fields(text) {
		if i == 0 && len(line) > helpIndent || len(line)+1+len(word) > helpWidth {
			b.WriteString(strings.TrimRight(line, " ") + "\n")
			line = ""
		}
		line = fmt.Sprintf("%-*s %s", helpIndent, line, word)
	}
	b.WriteString(line + "\n")
}
