package slurm

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/vbimage/vbimage/internal/fault"
)

// DefaultArraySize is the most tasks in an array where Slurm has its default limits.
const DefaultArraySize = 1001

// call runs one of Slurm's programs and gives its output.
func call(ctx context.Context, input, program string, args ...string) (string, error) {
	var stdout, stderr strings.Builder
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(input), &stdout, &stderr
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool {
		name, _, _ := strings.Cut(v, "=")
		filter := strings.HasPrefix(name, "SQUEUE_") || strings.HasPrefix(name, "SCANCEL_") // a user's defaults would hide jobs
		return slices.Contains(withheld, name) || filter && program != "sbatch"
	})
	if err := cmd.Run(); err != nil {
		return "", fmt.Errorf("%s failed: %s", program, strings.TrimSpace(err.Error()+"\n"+stderr.String()))
	}
	return stdout.String(), nil
}

// Has reports whether one of Slurm's programs is on the path.
func Has(program string) bool {
	_, err := exec.LookPath(program)
	return err == nil
}

// ArraySize asks for the most tasks that an array may have if they count from 0.
func ArraySize(ctx context.Context) (int, error) {
	config, err := call(ctx, "", "scontrol", "show", "config")
	if err != nil {
		return 0, err
	}
	return arraySize(config)
}

func arraySize(config string) (int, error) {
	var limits []int
	for _, match := range regexp.MustCompile(`(?im)(?:^MaxArraySize *= *|\bmax_array_tasks=)(\d+)`).FindAllStringSubmatch(config, -1) {
		if limit, err := strconv.Atoi(match[1]); err == nil {
			limits = append(limits, limit)
		}
	}
	switch {
	case limits == nil:
		return DefaultArraySize, nil
	case slices.Min(limits) == 0:
		return 0, fault.New("this cluster allows no job arrays").
			Hint("queue the command with sbatch --wrap, or ask for MaxArraySize to be raised")
	}
	return slices.Min(limits), nil
}

// final are the states that a job never leaves. Slurm has many others, and adds more.
var final = []string{"BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "REVOKED", "TIMEOUT"}

// Queued lists the jobs with a tag that have not ended, whoever owns them. An array counts once.
func Queued(ctx context.Context, tag string) (ids []string, err error) {
	listing, err := call(ctx, "", "squeue", "--all", "--noheader", "--states=all", "--format=%F %k %T")
	for line := range strings.Lines(listing) {
		if words := strings.Fields(line); len(words) > 1 && words[1] == tag && !slices.Contains(final, words[len(words)-1]) {
			ids = append(ids, words[0])
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids), err
}

// Submit queues all of the plan or none of it, and gives the numbers of the jobs.
func (p Plan) Submit(ctx context.Context) (ids []string, err error) {
	// An sbatch that was cut short might have queued a job whose number is then not known.
	steady := context.WithoutCancel(ctx)
	for _, job := range p.batches() {
		if job.follows {
			job.options = append(job.options, afterAll+":"+strings.Join(ids, ":"))
		}
		id, err := job.submit(steady)
		if err == nil {
			ids, err = append(ids, id), context.Cause(ctx)
		}
		if err != nil && ids != nil {
			_, failed := call(steady, "", "scancel", ids...)
			err = errors.Join(err, failed)
		}
		if err != nil {
			return nil, err
		}
	}
	return ids, nil
}

func (b batch) submit(ctx context.Context) (string, error) {
	answer, err := call(ctx, b.script, "sbatch", b.options...)
	if err != nil {
		return "", fault.New("%w", err).Hint("check the --sbatch options against the cluster's limits; --print shows what sbatch gets")
	}
	matches := regexp.MustCompile("(?m)"+jobLine).FindAllStringSubmatch(answer, -1)
	if matches == nil {
		return "", fmt.Errorf("sbatch gave no job number, but %q", answer)
	}
	return matches[len(matches)-1][2], nil
}

// jobLine is the line with a job's number, among whatever a site's wrapper says. The name of a cluster may
// follow. Both Go and sed -E read it.
const jobLine = `^[[:blank:]]*(Submitted batch job )?([0-9]+)(;[^[:space:]]+| on cluster .*)?[[:space:]]*$`

// Wait returns when no job with the tag is left. It asks less and less often, since all users share
// the controller, and outlasts a restart of it.
func Wait(ctx context.Context, tag string) error {
	const longestPause, patience = 30 * time.Second, 10 * time.Minute
	began, answered := time.Now(), time.Now()
	for {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(min(time.Second/2+time.Since(began)/10, longestPause)):
		}
		switch ids, err := Queued(ctx, tag); {
		case err == nil && ids == nil:
			return nil
		case err == nil:
			answered = time.Now()
		case time.Since(answered) > patience:
			return err
		}
	}
}
