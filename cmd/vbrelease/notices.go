package main

import (
	"bytes"
	"context"
	"debug/buildinfo"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"strings"
)

// notices joins the licences of the modules in a binary, which require that they go with it.
func notices(ctx context.Context, binary file) (file, error) {
	info, err := buildinfo.Read(bytes.NewReader(binary.content))
	if err != nil {
		return file{}, err
	}
	text := []byte("This program holds the modules below, and Go's own library, whose licence is that of golang.org/x/sys.\n")
	for _, module := range info.Deps {
		dir, err := exec.CommandContext(ctx, "go", "list", "-m", "-f", "{{.Dir}}", module.Path).Output()
		if err != nil {
			return file{}, fmt.Errorf("finding %s: %w", module.Path, err)
		}
		source := os.DirFS(strings.TrimSpace(string(dir)))
		licences, _ := fs.Glob(source, "[Ll][Ii][Cc][Ee][Nn][CcSs][Ee]*")
		if len(licences) == 0 {
			return file{}, fmt.Errorf("%s has no licence file", module.Path)
		}
		borrowed, _ := fs.Glob(source, "THIRD_PARTY_LICENSES/*")
		for _, name := range append(licences, borrowed...) {
			content, err := fs.ReadFile(source, name)
			if err != nil {
				return file{}, err
			}
			text = fmt.Appendf(text, "\n==== %s %s: %s\n\n%s", module.Path, module.Version, name, content)
		}
	}
	return file{"NOTICES.txt", 0o644, text}, nil
}
