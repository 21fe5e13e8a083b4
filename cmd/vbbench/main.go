// Command vbbench times vbimage as a whole process, and prints a Markdown table.
//
// Machines differ, so it also gives each time in G: the time that GNU gzip takes to test the
// workload's compressed series on the same machine in the same run.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/pflag"

	"github.com/vbimage/vbimage/internal/fault"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	var err error
	if len(os.Args) > 2 && os.Args[1] == launchCommand {
		err = launch(ctx, os.Args[2:])
	} else {
		err = run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	}
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	stop()
	if err == nil || errors.Is(err, pflag.ErrHelp) {
		return
	}
	fmt.Fprintln(os.Stderr, "vbbench:", err)
	if fault.Is(err) {
		os.Exit(2)
	}
	os.Exit(1)
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) (err error) {
	b := bench{log: stderr}
	if b.options, err = parseOptions(args, stdout); err != nil {
		return err
	}
	gzipVersion, err := findGzip(ctx)
	if err != nil {
		return err
	}
	if b.scratch, err = os.MkdirTemp("", "vbbench"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(b.scratch)) }()
	if b.binary == "" {
		if b.binary, err = b.build(ctx); err != nil {
			return err
		}
	}
	trials := make([]trial, len(b.workloads))
	for i, w := range b.workloads {
		if trials[i], err = b.try(ctx, w); err != nil {
			return fmt.Errorf("workload %s: %w", w.name, err)
		}
	}
	_, err = io.WriteString(stdout, report(trials, hardware(ctx)+"; "+gzipVersion))
	return err
}
