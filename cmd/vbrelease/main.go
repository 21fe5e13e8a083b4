// Command vbrelease builds the release archives, the Python wheels and their checksums. Equal sources, version and Go
// release give equal bytes, in any folder and on any machine.
package main

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/vbimage/vbimage/internal/fault"
)

var platforms = slices.Sorted(maps.Keys(wheelTags))

type options struct {
	version, output string
	platforms       []string
}

func main() {
	err := run(context.Background(), os.Args[1:], os.Stdout)
	if err == nil || errors.Is(err, pflag.ErrHelp) {
		return
	}
	fmt.Fprintln(os.Stderr, "vbrelease:", err)
	if fault.Is(err) {
		os.Exit(2)
	}
	os.Exit(1)
}

func run(ctx context.Context, args []string, stdout io.Writer) error {
	o, err := parseOptions(args, stdout)
	if err != nil {
		return err
	}
	manual, err := readFiles(manual)
	if err != nil {
		return err
	}
	python, err := readFiles(pythonPackage)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(o.output, 0o777); err != nil {
		return err
	}
	var sums []byte
	for _, platform := range o.platforms {
		system, processor, _ := strings.Cut(platform, "/")
		binary, err := build(ctx, o.version, system, processor)
		if err != nil {
			return err
		}
		licences, err := notices(ctx, binary)
		if err != nil {
			return err
		}
		archive, err := pack(system, fmt.Sprintf("vbimage-%s-%s-%s", o.version, system, processor), append([]file{binary, licences}, manual...))
		if err != nil {
			return err
		}
		wheel, err := packWheel(o.version, platform, python, binary, licences)
		if err != nil {
			return err
		}
		for _, f := range []file{archive, wheel} {
			path := filepath.Join(o.output, f.name)
			if err := os.WriteFile(path, f.content, 0o666); err != nil {
				return err
			}
			sums = fmt.Appendf(sums, "%x  %s\n", sha256.Sum256(f.content), f.name)
			_, _ = fmt.Fprintln(stdout, path)
		}
	}
	return os.WriteFile(filepath.Join(o.output, "SHA256SUMS"), sums, 0o666)
}

func parseOptions(args []string, help io.Writer) (o options, err error) {
	flags := pflag.NewFlagSet("vbrelease", pflag.ContinueOnError)
	flags.SortFlags = false
	flags.Usage = func() {
		_, _ = fmt.Fprint(help, "Builds the release archives and wheels, and then SHA256SUMS.\n\nUsage: go run ./cmd/vbrelease --version VERSION [flags]\n\n", flags.FlagUsages())
	}
	flags.StringVar(&o.version, "version", "", "the release's `VERSION`, such as 1.2.0 or 1.2.0-rc.1")
	flags.StringVar(&o.output, "output", "dist", "a new or empty `DIR` for the archives")
	flags.StringSliceVar(&o.platforms, "platforms", platforms, "`LIST` of platforms")
	unknown := func(platform string) bool { return !slices.Contains(platforms, platform) }

	switch err := flags.Parse(args); {
	case errors.Is(err, pflag.ErrHelp):
		return o, err
	case err != nil:
		return o, fault.New("%w", err).Hint("see --help")
	case flags.NArg() > 0:
		return o, fault.New("unexpected argument %q", flags.Arg(0)).Hint("see --help")
	case !regexp.MustCompile(`^v?\d+\.\d+\.\d+(-[0-9A-Za-z.-]+)?$`).MatchString(o.version):
		return o, fault.New("--version %q is not a version", o.version).Hint("give one such as 1.2.0 or 1.2.0-rc.1")
	case len(o.platforms) == 0 || slices.ContainsFunc(o.platforms, unknown):
		return o, fault.New("--platforms %q is not available", strings.Join(o.platforms, ",")).
			Hint("choose from: %s", strings.Join(platforms, ", "))
	}
	// Archives of two releases in one folder would not all be in its SHA256SUMS.
	if entries, _ := os.ReadDir(o.output); len(entries) > 0 {
		return o, fault.New("%s is not empty", o.output).Hint("remove it, or name another folder with --output")
	}
	o.version = strings.TrimPrefix(o.version, "v")
	o.platforms = slices.Compact(slices.Sorted(slices.Values(o.platforms)))
	return o, nil
}
