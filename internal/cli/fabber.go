package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"io"

	"github.com/vbimage/vbimage/internal/command"
	"github.com/vbimage/vbimage/internal/command/fit"
	"github.com/vbimage/vbimage/internal/command/simulate"
	"github.com/vbimage/vbimage/internal/fabber"
	"github.com/vbimage/vbimage/internal/sched"
)

// parseAnySpelling reads a command line of vbimage's or of Fabber's. For a client of Fabber's it changes env's log.
func parseAnySpelling(ctx context.Context, env *command.Env, args []string, asFabber bool) (command.Call, error) {
	translation, err := fabber.Translate(args, asFabber)
	switch {
	case err != nil:
		return command.Call{}, err
	case translation == nil:
		return parse(ctx, *env, args)
	case translation.Listing != "":
		_, err := io.WriteString(env.Stdout, translation.Listing)
		return command.Call{}, err
	}
	call, err := parse(ctx, *env, translation.Args)
	switch work := call.Runner.(type) {
	case *fit.Command:
		if work.Dialect = translation; translation.Percentages && err == nil {
			env.Stderr = &percentages{numbers: env.Stdout, messages: env.Stderr, shown: -1}
		}
	case *simulate.Command:
		work.Print = translation.Evaluates
	}
	return call, err
}

// percentages turns a log of events into the progress of --simple-output, which never falls, and plain messages.
type percentages struct {
	numbers, messages io.Writer
	shown             int
}

func (p *percentages) Write(line []byte) (int, error) {
	var event sched.Event
	if err := json.Unmarshal(line, &event); err != nil {
		return 0, err
	}
	reached := -1
	switch {
	case event.Kind == "message":
		command.Say(p.messages, "%s", event.Text)
	case event.Task == "fitting" && event.Count != nil:
		reached = 99 * event.Done / max(event.Total, 1)
	case event.Count != nil:
		reached = 0
	case event.Status != nil && *event.Status == 0:
		reached = 100
	}
	if reached <= p.shown {
		return len(line), nil
	}
	p.shown = reached
	_, err := fmt.Fprintln(p.numbers, reached)
	return len(line), err
}
