package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/vbimage/vbimage/internal/fault"
)

// launchCommand, as the first argument, makes this program a launcher.
const launchCommand = "launch"

// command is a process to be measured.
type command struct {
	dir       string
	env, args []string
}

// usage is what a process cost.
type usage struct {
	Seconds   float64
	PeakBytes int64 // resident; 0 where the system does not say
	ExitCode  int
}

// measure runs a command through a launcher, a new copy of this program. Linux starts a child's
// peak memory at its parent's, and this process may have held a large phantom; the launcher has
// held only a few megabytes.
func (c command) measure(ctx context.Context) (usage, error) {
	self, err := os.Executable()
	if err != nil {
		return usage{}, err
	}
	cmd := exec.CommandContext(ctx, self, append([]string{launchCommand}, c.args...)...)
	var messages bytes.Buffer
	cmd.Dir, cmd.Stderr = c.dir, &messages
	cmd.Env = append(cmd.Environ(), c.env...)
	// A launcher that was killed outright would leave its child running.
	cmd.Cancel, cmd.WaitDelay = func() error { return cmd.Process.Signal(os.Interrupt) }, 5*time.Second
	var u usage
	out, err := cmd.Output()
	if err == nil {
		err = json.Unmarshal(out, &u)
	}
	if err == nil && u.ExitCode != 0 {
		err = fmt.Errorf("exit status %d", u.ExitCode)
	}
	if err == nil {
		return u, nil
	}
	err = fmt.Errorf("%s: %w\n%s", strings.Join(c.args, " "), err, bytes.TrimSpace(messages.Bytes()))
	if u.ExitCode == 2 {
		return u, &fault.Error{Cause: err}
	}
	return u, err
}

// launch runs a program and prints its usage. What the program prints goes to standard error.
func launch(ctx context.Context, args []string) error {
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Stdout, cmd.Stderr = os.Stderr, os.Stderr
	start := time.Now()
	err := cmd.Run()
	seconds := time.Since(start).Seconds()
	if exit, ok := errors.AsType[*exec.ExitError](err); err != nil && (!ok || !exit.Exited()) {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(usage{seconds, peakBytes(cmd.ProcessState), cmd.ProcessState.ExitCode()})
}
