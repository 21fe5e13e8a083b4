package main

import (
	"go/parser"
	"go/token"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/expect"
)

// layers lists the packages of docs/architecture.md's table in order. A name may end in /*.
func layers(t *testing.T) []string {
	_, table, _ := strings.Cut(source(t, "docs/architecture.md"), "| Package in `internal/` |")
	table, _, _ = strings.Cut(table, "\n\n")
	names := captures("`([^`]+)`", strings.Join(captures(`(?m)^\|([^|]*)`, table), ""))
	if len(names) == 0 {
		t.Fatal("docs/architecture.md has no table of packages")
	}
	return names
}

func position(layers []string, pkg string) int {
	return slices.IndexFunc(layers, func(pattern string) bool {
		matches, _ := path.Match(pattern, pkg)
		return matches
	})
}

// internalImports gives what each package of internal/ imports from there, on any system, tests aside.
func internalImports(t *testing.T) map[string][]string {
	imports := map[string][]string{}
	expect.NoError(t, fs.WalkDir(checkout(t), "internal", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && (entry.Name() == "testdata" || entry.Name()[0] == '_'):
			return fs.SkipDir
		case !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go"):
			return nil
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, source(t, name), parser.ImportsOnly)
		if err != nil {
			return err
		}
		pkg := strings.TrimPrefix(path.Dir(name), "internal/")
		found := imports[pkg]
		for _, spec := range file.Imports {
			found = append(found, captures(`^"github.com/vbimage/vbimage/internal/(.*)"`, spec.Path.Value)...)
		}
		imports[pkg] = slices.Compact(slices.Sorted(slices.Values(found)))
		return nil
	}))
	return imports
}

func TestImportsRunOneWay(t *testing.T) {
	order, imports := layers(t), internalImports(t)
	if !slices.Contains(imports["cli"], "command") {
		t.Fatalf("the imports were not found: cli has %q", imports["cli"])
	}
	for _, pkg := range slices.Sorted(maps.Keys(imports)) {
		for _, imported := range imports[pkg] {
			if at := position(order, imported); at >= 0 && at < position(order, pkg) {
				t.Errorf("%s imports %s, which comes before it in the table of docs/architecture.md", pkg, imported)
			}
		}
	}
}

func TestArchitectureListsEveryPackage(t *testing.T) {
	order, imports := layers(t), internalImports(t)
	unused := slices.Clone(order)
	for _, pkg := range slices.Sorted(maps.Keys(imports)) {
		if at := position(order, pkg); at < 0 {
			t.Errorf("the table of docs/architecture.md has no row for %s: put one above the packages that it imports", pkg)
		} else {
			unused[at] = ""
		}
	}
	unused = slices.DeleteFunc(unused, func(name string) bool { return name == "" })
	if len(unused) > 0 {
		t.Errorf("the table of docs/architecture.md lists %q twice, or there is no such package", unused)
	}
}
