package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/vbimage/vbimage/internal/fault"
)

// file is an archive or one of its members, whose name has forward slashes.
type file struct {
	name    string
	mode    fs.FileMode
	content []byte
}

// manual is what goes beside the binary: the docs, and the scans that their commands fit.
var manual = []string{"README.md", "docs/*.md", "docs/images/*", "testdata/nifti/sub-01_asl*", "testdata/tutorial/*/*"}

func readFiles(patterns []string) (files []file, err error) {
	for _, pattern := range patterns {
		names, _ := fs.Glob(os.DirFS("."), pattern)
		if len(names) == 0 {
			return nil, fault.New("there is no %s here", pattern).Hint("run this at the top of a checkout")
		}
		for _, name := range names {
			content, err := os.ReadFile(name)
			if err != nil {
				return nil, err
			}
			files = append(files, file{name, 0o644, content})
		}
	}
	return files, nil
}

func build(ctx context.Context, version, system, processor string) (binary file, err error) {
	scratch, err := os.MkdirTemp("", "vbrelease")
	if err != nil {
		return file{}, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(scratch)) }()
	binary = file{name: "vbimage", mode: 0o755}
	if system == "windows" {
		binary.name += ".exe"
	}
	path := filepath.Join(scratch, binary.name)
	// .ci/run compiles with the same -trimpath and -gcflags, to share the build cache.
	cmd := exec.CommandContext(ctx, "go", "build", "-trimpath", "-gcflags=all=-dwarf=false", "-buildvcs=false",
		"-ldflags=-s -w -X github.com/vbimage/vbimage/internal/cli.version="+version, "-o", path, "./cmd/vbimage")
	// The builder's own settings must not reach the binary. An empty GOFLAGS would let `go env -w` through.
	cmd.Env = append(cmd.Environ(), "GOOS="+system, "GOARCH="+processor, "CGO_ENABLED=0",
		"GOAMD64=v1", "GOARM64=v8.0", "GOFLAGS=-mod=readonly", "GOEXPERIMENT=", "GOWORK=off")
	if out, err := cmd.CombinedOutput(); err != nil {
		return file{}, fmt.Errorf("building for %s/%s: %w\n%s", system, processor, err, bytes.TrimSpace(out))
	}
	binary.content, err = os.ReadFile(path)
	return binary, err
}
