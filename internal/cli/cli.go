// Package cli is the command line: it binds the commands' options to flags, and turns errors and
// signals into messages and exit codes.
package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"slices"
	"syscall"

	"github.com/vbimage/vbimage/internal/command"
	"github.com/vbimage/vbimage/internal/command/submit"
	"github.com/vbimage/vbimage/internal/fabber"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/host"
	"github.com/vbimage/vbimage/internal/models/catalog"
	"github.com/vbimage/vbimage/internal/sched"
)

// version is set by a release build.
var version = ""

// Version is that of a release build, or else what the Go toolchain recorded of this module.
func Version() string {
	if info, ok := debug.ReadBuildInfo(); version == "" && ok {
		for _, m := range append([]*debug.Module{&info.Main}, info.Deps...) {
			if m.Path == module && m.Replace == nil && m.Version != "(devel)" && m.Version != "" {
				return m.Version
			}
		}
	}
	return cmp.Or(version, "0.2.0-dev")
}

const module = "github.com/vbimage/vbimage"

// Exit codes. A signal gives exitSignal plus its number.
const (
	exitFailure = 1
	exitUsage   = 2
	exitSignal  = 128
)

// interrupted is the cause of a context that a signal ended.
type interrupted struct{ signal syscall.Signal }

func (i interrupted) Error() string {
	return fmt.Sprintf("stopped by signal %d (%v)", int(i.signal), i.signal)
}

// Main runs a command line, without the program's name, and returns its exit code.
func Main(args []string, stdout, stderr io.Writer) int {
	return MainAs("vbimage", args, stdout, stderr)
}

// MainAs is Main for the name by which the program was called.
func MainAs(program string, args []string, stdout, stderr io.Writer) int {
	host.OwnProcess()
	ctx, stop := untilSignal()
	defer stop()
	// Unless the signal is caught, a message to a closed pipe, as in "2>&1 | head", kills the run.
	brokenPipe := make(chan os.Signal, 1)
	signal.Notify(brokenPipe, syscall.SIGPIPE)
	defer signal.Stop(brokenPipe)
	return run(ctx, fabber.IsName(program), args, stdout, stderr)
}

// Embedded runs a command line inside another program, whose signals and settings it leaves alone.
func Embedded(ctx context.Context, args []string, stdout io.Writer, warned func(string)) error {
	env := newEnv(args, stdout, io.Discard)
	env.Warned = warned
	return sched.Guard(func() error {
		call, err := parseAnySpelling(ctx, &env, helpAsFlag(args), false)
		if err != nil || call.Runner == nil {
			return err
		}
		if _, ok := call.Runner.(*submit.Command); ok {
			return fault.New("submit needs the vbimage program, since that is what its jobs run").Hint("run it as a command")
		}
		env.Args = call.Args
		return call.Runner.Run(ctx, env)
	})
}

func newEnv(args []string, stdout, stderr io.Writer) command.Env {
	env := command.Env{Version: Version(), Command: append([]string{"vbimage"}, args...), Stdout: stdout, Stderr: stderr}
	env.Parse = func(ctx context.Context, args []string) (command.Call, error) {
		return parse(ctx, command.Env{Command: append([]string{"vbimage"}, args...), Stdout: io.Discard, Stderr: io.Discard}, args)
	}
	return env
}

func run(ctx context.Context, asFabber bool, args []string, stdout, stderr io.Writer) int {
	env := newEnv(args, stdout, stderr)
	err := sched.Guard(func() error {
		call, err := parseAnySpelling(ctx, &env, helpAsFlag(args), asFabber && !slices.Contains(args[:min(1, len(args))], "help"))
		if err != nil || call.Runner == nil {
			return err
		}
		env.Args = call.Args
		if call.WantsEvents() {
			env.Stderr = sched.NewEvents(env.Stderr)
		}
		return call.Runner.Run(ctx, env)
	})
	if err != nil && (asFabber || slices.Contains(args, "--simple-output")) {
		// Fabber's clients report the line after the one that has this word.
		command.Say(env.Stderr, "vbimage stopped with an exception:")
	}
	code := printError(ctx, env.Stderr, err)
	sched.Emit(env.Stderr, sched.Event{Kind: "exit", Status: &code})
	return code
}

// printError prints an error, and gives the exit code for it.
func printError(ctx context.Context, stderr io.Writer, err error) int {
	if err == nil {
		return 0
	}
	code := exitFailure
	var by interrupted
	if errors.As(context.Cause(ctx), &by) {
		err, code = by, exitSignal+int(by.signal)
	} else if fault.Is(err) {
		code = exitUsage
	}
	_, _ = fmt.Fprintln(stderr, "vbimage:", err)
	return code
}

// helpAsFlag turns "help X" into "X --help", since cobra's help command knows no --model.
func helpAsFlag(args []string) []string {
	if len(args) == 0 || args[0] != "help" {
		return args
	}
	if len(args) == 2 {
		if _, ok := catalog.Find(args[1]); ok {
			return []string{"--model", args[1], "--help"}
		}
	}
	return slices.Concat(args[1:], []string{"--help"})
}

// untilSignal gives a context that ends at the first signal. A second one kills the process.
func untilSignal() (context.Context, func()) {
	ctx, cancel := context.WithCancelCause(context.Background())
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM)
	if !signal.Ignored(syscall.SIGHUP) { // as under nohup
		signal.Notify(signals, syscall.SIGHUP)
	}
	go func() {
		defer signal.Stop(signals)
		select {
		case s := <-signals:
			cancel(interrupted{s.(syscall.Signal)})
		case <-ctx.Done():
		}
	}()
	return ctx, func() { cancel(nil) }
}
