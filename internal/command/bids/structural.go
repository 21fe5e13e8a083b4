package bids

import (
	"context"
	"io"
	"strings"

	"github.com/vbimage/vbimage/internal/command"
	"github.com/vbimage/vbimage/internal/command/anat"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/pipeline/structural"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
)

// newAnat is vbimage anat for one image of the study.
func (s *Command) newAnat(a anatomy) (*anat.Command, error) {
	one := anat.New(&option.Set{})
	err := fault.First(one.Set.Find("data").Set(a.T1w), one.Set.Find("output").Set(a.names.Record()))
	for _, name := range []string{structural.TemplateFlag, "threads", command.MemoryFlag} {
		for _, text := range s.Set.Find(name).Describe().Typed {
			err = fault.First(err, one.Set.Find(name).Set(text))
		}
	}
	return one, err
}

// lacksAnalysis says why the anatomy is still to be worked out, and is empty if it is not.
func (s *Command) lacksAnalysis(ctx context.Context, env command.Env, a anatomy) string {
	if !a.analysed {
		return ""
	}
	saved, err := result.Open(a.names.Record())
	if err != nil {
		return "its anatomy has not been worked out"
	}
	one, err := s.newAnat(a)
	if err != nil {
		return fault.FirstLine(err)
	}
	if why := one.Lacks(ctx, env, saved); why != "" {
		return "its anatomy is out of date: " + why
	}
	return ""
}

// analyse brings the anatomy of a scan up to date. The scans that share an image share the outcome, even a failure.
func (s *Command) analyse(ctx context.Context, env command.Env, a anatomy) error {
	if err, tried := s.analysed[a.T1w]; tried || !a.analysed {
		return err
	}
	s.analysed[a.T1w] = sched.Guard(func() error {
		one, err := s.newAnat(a)
		if err != nil {
			return err
		}
		if one.Claimed, err = result.ClaimNamed(a.names); err != nil {
			return err
		}
		defer one.Claimed.Release()
		if !s.Overwrite.Value && s.lacksAnalysis(ctx, env, a) == "" {
			return nil
		}
		env.Stderr, env.Warned = io.Discard, nil // each scan's fit repeats the warnings
		if err := one.Run(ctx, env); err != nil {
			return anatomyError{err}
		}
		return nil
	})
	return s.analysed[a.T1w]
}

// anatomyError is one of vbimage anat, without its --data, which bids does not have.
type anatomyError struct{ cause error }

func (e anatomyError) Error() string {
	return "its anatomy cannot be worked out: " + strings.TrimPrefix(e.cause.Error(), "--data: ")
}

func (e anatomyError) Unwrap() error { return e.cause }
