package submit

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/vbimage/vbimage/internal/command"
	study "github.com/vbimage/vbimage/internal/command/bids"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/cluster/slurm"
	"github.com/vbimage/vbimage/internal/host"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/sched"
)

// dividedStudy is a study as an array over participants.
type dividedStudy struct {
	*study.Command
	options *option.Set
	shards  *option.Option[int]
	queued  []bids.Scan // set by divide
}

func (s *dividedStudy) places() (output, logs string) {
	return s.Dataset.Dir, filepath.Join(s.Dataset.Dir, "logs")
}

// survey gives what each of the scans lacks.
func (s *dividedStudy) survey(ctx context.Context, env command.Env, scans []bids.Scan) ([]string, error) {
	const politely = 4 // threads, for a login node is shared
	why := make([]string, len(scans))
	pool := sched.Pool{Threads: min(host.Threads(), politely), Progress: sched.NewProgress(env.Stderr)}
	return why, pool.Each(ctx, "checking", len(scans), func(i int) error {
		if why[i] = s.Lacks(ctx, env, scans[i]); why[i] == "" && s.LacksReport(scans[i]) {
			why[i] = command.NoReport
		}
		return nil
	})
}

func (s *dividedStudy) divide(ctx context.Context, env command.Env, plan *slurm.Plan) (what string, before func() error, err error) {
	s.queued = s.Scans
	if !s.Refits() {
		why, err := s.survey(ctx, env, s.Scans)
		if err != nil {
			return "", nil, err
		}
		s.queued = nil
		for i, scan := range s.Scans {
			if why[i] != "" {
				s.queued = append(s.queued, scan)
			}
		}
	}
	if err := s.checkSome(ctx, env); err != nil {
		return "", nil, err
	}
	var participants []string
	for _, scan := range s.queued {
		participants = append(participants, scan.Participant)
	}
	participants = slices.Compact(participants)
	s.shards.Fallback(plan.ArraySize)
	n, tasks := len(participants), min(s.shards.Value, len(participants))
	for i := range tasks {
		plan.Tasks = append(plan.Tasks, append([]string{"--" + s.Labels.Name}, participants[n*i/tasks:n*(i+1)/tasks]...))
	}
	plan.Command = append([]string{"bids", s.Dataset.Raw, s.Dataset.Dir, "participant"}, s.options.Flags(s.Labels)...)
	what = fmt.Sprintf("%d of %d scans, in %d task", len(s.queued), len(s.Scans), tasks)
	if tasks != 1 {
		what += "s"
	}
	return what, nil, nil
}

// checkSome refuses options with which none of the scans can be fitted. One bad scan must not stop
// the others, so it goes on until one passes.
func (s *dividedStudy) checkSome(ctx context.Context, env command.Env) (first error) {
	for _, scan := range s.queued {
		seen, err := s.Inspect(ctx, env, scan)
		if err == nil {
			err = seen.MemoryErr
		}
		if err == nil || ctx.Err() != nil {
			return err
		}
		if first == nil {
			first = fmt.Errorf("none of the %d scans that are left can be fitted; the first is %s: %w", len(s.queued), scan.Path, err)
		}
	}
	return first
}

func (s *dividedStudy) missing(ctx context.Context, env command.Env) (lines []string, err error) {
	why, err := s.survey(ctx, env, s.queued)
	for i, scan := range s.queued {
		if why[i] != "" {
			lines = append(lines, scan.Path+": "+why[i])
		}
	}
	return lines, err
}
