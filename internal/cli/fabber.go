package cli

import (
	"context"
	"io"

	"github.com/vbimage/vbimage/internal/fabber"
	"github.com/vbimage/vbimage/internal/job"
)

// parseAnySpelling reads a command line of vbimage's or of Fabber's.
func parseAnySpelling(ctx context.Context, env job.Env, args []string) (job.Call, error) {
	translation, err := fabber.Translate(args)
	switch {
	case err != nil:
		return job.Call{}, err
	case translation == nil:
		return parse(ctx, env, args)
	case translation.Listing != "":
		_, err := io.WriteString(env.Stdout, translation.Listing)
		return job.Call{}, err
	}
	call, err := parse(ctx, env, translation.Args)
	if fit, ok := call.Job.(*job.Fit); ok {
		fit.Dialect = translation
	}
	return call, err
}
