package main

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/klauspost/compress/gzip"

	"github.com/vbimage/vbimage/internal/fault"
)

// findGzip returns the version of gzip. Those of BSD and BusyBox run at other speeds.
func findGzip(ctx context.Context) (string, error) {
	out, err := exec.CommandContext(ctx, "gzip", "--version").Output()
	if err != nil || !strings.Contains(string(out), "Free Software Foundation") {
		return "", fault.New("the yardstick is GNU gzip, which is not the gzip on the PATH").
			Hint("install it, and put it first on the PATH")
	}
	version, _, _ := strings.Cut(string(out), "\n")
	return "GNU " + strings.TrimSpace(version), nil
}

func (b *bench) build(ctx context.Context) (string, error) {
	b.say("building vbimage")
	path := filepath.Join(b.scratch, "vbimage")
	if runtime.GOOS == "windows" {
		path += ".exe"
	}
	cmd := exec.CommandContext(ctx, "go", "build", "-o", path, "github.com/vbimage/vbimage/cmd/vbimage")
	cmd.Env = append(cmd.Environ(), "CGO_ENABLED=0")
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fault.New("building vbimage: %w\n%s", err, strings.TrimSpace(string(out))).
			Hint("run this inside a checkout that builds, or name a binary with --binary")
	}
	return path, nil
}

// folder returns where a dataset is, and makes its phantom when it is first needed.
func (b *bench) folder(d dataset) (string, error) {
	if d.replaceable && b.data != "" {
		return b.data, nil
	}
	dir := filepath.Join(cmp.Or(b.phantoms, b.scratch), d.name)
	if _, err := os.Stat(dir); err == nil {
		return dir, nil
	}
	b.say("making the %s phantom", d.name)
	// An interrupted run must not leave half a phantom for the next.
	if err := d.make().Write(dir + ".partial"); err != nil {
		return "", err
	}
	return dir, os.Rename(dir+".partial", dir)
}

func gunzip(from, to string) (err error) {
	packed, err := os.Open(from)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, packed.Close()) }()
	reader, err := gzip.NewReader(packed)
	if err != nil {
		return err
	}
	plain, err := os.Create(to)
	if err != nil {
		return err
	}
	_, err = io.Copy(plain, reader)
	// Or the system would write it out while a program is timed.
	return errors.Join(err, plain.Sync(), plain.Close())
}
