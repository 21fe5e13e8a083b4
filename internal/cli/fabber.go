package cli

import (
	"context"
	"io"

	"github.com/vbimage/vbimage/internal/command"
	"github.com/vbimage/vbimage/internal/command/fit"
	"github.com/vbimage/vbimage/internal/fabber"
)

// parseAnySpelling reads a command line of vbimage's or of Fabber's.
func parseAnySpelling(ctx context.Context, env command.Env, args []string) (command.Call, error) {
	translation, err := fabber.Translate(args)
	switch {
	case err != nil:
		return command.Call{}, err
	case translation == nil:
		return parse(ctx, env, args)
	case translation.Listing != "":
		_, err := io.WriteString(env.Stdout, translation.Listing)
		return command.Call{}, err
	}
	call, err := parse(ctx, env, translation.Args)
	if work, ok := call.Runner.(*fit.Command); ok {
		work.Dialect = translation
	}
	return call, err
}
