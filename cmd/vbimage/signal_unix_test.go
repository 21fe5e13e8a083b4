//go:build unix

package main

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"golang.org/x/sys/unix"
)

// stops runs a program that reads the file "pipe", and sends it a signal once it has opened that.
// Nothing is ever written to the pipe, so the program cannot finish first. A kill gives the code -1.
func stops(ts *testscript.TestScript, args []string) error {
	pipe := ts.MkAbs("pipe")
	ts.Check(unix.Mkfifo(pipe, 0o600))
	defer func() { ts.Check(os.Remove(pipe)) }()
	cmd := exec.Command(args[2], args[3:]...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = ts.MkAbs("."), ts.Stdout(), ts.Stderr()
	cmd.Env = append(os.Environ(), "GORACE="+ts.Getenv("GORACE"))
	ts.Check(cmd.Start())
	ended := make(chan error, 1)
	go func() { ended <- cmd.Wait() }()
	for {
		// This fails for as long as the pipe has no reader.
		if writer, err := os.OpenFile(pipe, os.O_WRONLY|unix.O_NONBLOCK, 0); err == nil {
			ts.Check(cmd.Process.Signal(unix.SignalNum("SIG" + args[0])))
			return errors.Join(same("exit code", exitCode(ts, <-ended), args[1]), writer.Close())
		}
		select {
		case err := <-ended:
			ts.Fatalf("the program ended without opening the pipe: %v", err)
		case <-time.After(time.Millisecond):
		}
	}
}

func TestClosedLogDoesNotFailTheRun(t *testing.T) {
	reader, log, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command("vbimage", "--model=poly", "--degree=0", "--data=../../testdata/nifti/series.nii", "--output", filepath.Join(t.TempDir(), "out"))
	cmd.Stderr = log
	if err := errors.Join(reader.Close(), cmd.Run(), log.Close()); err != nil {
		t.Error(err)
	}
}
