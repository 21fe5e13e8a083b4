package main

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/expect"
)

const (
	warningsPage = "docs/warnings.md"
	blank        = "…" // stands for what is filled in at run time, in the code and on the page
)

// warning is one place in the source that words a warning.
type warning struct{ place, text string }

// relays are the functions that pass on warnings which were worded elsewhere. Anywhere else, a warning
// without words of its own needs a row that it cannot have, so it is not overlooked.
var relays = []string{
	"internal/journal/journal.go:Warn", "internal/journal/journal.go:Explain",
	"internal/command/command.go:Warn", "internal/command/finish.go:PrintWarnings", "internal/command/merge/merge.go:Run",
	"internal/pipeline/structural/folder.go:Load",
}

var formatVerb = regexp.MustCompile(`%[-+# \d.\[\]]*[a-zA-Z%]`)

// wording gives the text of a format, of a sum of strings or of a call of Sprintf.
func wording(e ast.Expr) string {
	switch e := e.(type) {
	case *ast.BasicLit:
		text, _ := strconv.Unquote(e.Value)
		return formatVerb.ReplaceAllStringFunc(text, func(verb string) string {
			if verb == "%%" {
				return "%"
			}
			return blank
		})
	case *ast.BinaryExpr:
		return wording(e.X) + wording(e.Y)
	case *ast.CallExpr:
		if lastName(e.Fun) == "Sprintf" {
			return wording(e.Args[0])
		}
	}
	return blank
}

// lastName gives c for c, a.b.c and a.b.c[:1].
func lastName(e ast.Expr) string {
	switch e := e.(type) {
	case *ast.Ident:
		return e.Name
	case *ast.SelectorExpr:
		return e.Sel.Name
	case *ast.SliceExpr:
		return lastName(e.X)
	}
	return ""
}

// wordedIn lists the warnings of a function, by every route that one can take.
func wordedIn(function *ast.FuncDecl, inReport bool) (worded []ast.Expr) {
	warners, lists := []string{"Warn", "Explain"}, []string{"Warnings", "warnings"}
	if inReport {
		lists = append(lists, "Flags") // of a scan, in the index of a study
	}
	ast.Inspect(function, func(node ast.Node) bool {
		switch node := node.(type) {
		case *ast.AssignStmt:
			for i, value := range node.Rhs {
				target := lastName(node.Lhs[i])
				if list, ok := value.(*ast.CompositeLit); ok && slices.Contains(lists, target) {
					worded = append(worded, list.Elts...)
				} else if slices.Contains(warners, lastName(value)) { // say = in.Warn
					warners = append(warners, target)
				}
			}
		case *ast.CompositeLit:
			if function.Name.Name == "warnings" {
				worded = append(worded, node.Elts...)
			}
		case *ast.CallExpr:
			switch name := lastName(node.Fun); {
			case len(node.Args) == 0:
			case slices.Contains(warners, name):
				worded = append(worded, node.Args[0])
			case name == "append" && slices.Contains(lists, lastName(node.Args[0])) && !node.Ellipsis.IsValid():
				worded = append(worded, node.Args[1:]...)
			default:
				for _, arg := range node.Args {
					if strings.HasPrefix(wording(arg), "warning: ") {
						worded = append(worded, arg)
					}
				}
			}
		}
		return true
	})
	return worded
}

func warningsOfGoFile(t *testing.T, name string) (found []warning) {
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, name, source(t, name), parser.SkipObjectResolution)
	expect.NoError(t, err)
	for _, declaration := range file.Decls {
		function, ok := declaration.(*ast.FuncDecl)
		if !ok {
			continue
		}
		for _, e := range wordedIn(function, path.Dir(name) == "internal/report") {
			text := strings.TrimPrefix(wording(e), "warning: ")
			if strings.Trim(text, blank) != "" || !slices.Contains(relays, name+":"+function.Name.Name) {
				found = append(found, warning{files.Position(e.Pos()).String(), text})
			}
		}
	}
	return found
}

// warningsOfTemplate gives the bold headings that a report's template puts in its list of warnings.
func warningsOfTemplate(t *testing.T, name string) (found []warning) {
	for _, list := range captures(`(?s)<ul class="warnings">(.*?)</ul>`, source(t, name)) {
		for _, heading := range captures(`<b>([^{<]+):</b>`, list) {
			if heading != "Warning" { // which goes before each that the Go code words
				found = append(found, warning{name, heading})
			}
		}
	}
	return found
}

func warningsInCode(t *testing.T) (found []warning) {
	for _, root := range []string{"cmd/vbimage", "internal"} {
		expect.NoError(t, fs.WalkDir(checkout(t), root, func(name string, entry fs.DirEntry, err error) error {
			switch {
			case err != nil:
				return err
			case entry.IsDir() && (entry.Name() == "testdata" || entry.Name() == "testing" || entry.Name()[0] == '_'):
				return fs.SkipDir
			case strings.HasSuffix(name, ".html"):
				found = append(found, warningsOfTemplate(t, name)...)
			case strings.HasSuffix(name, ".go") && !strings.HasSuffix(name, "_test.go"):
				found = append(found, warningsOfGoFile(t, name)...)
			}
			return nil
		}))
	}
	return found
}

// Each row quotes exactly one warning, so that a search for its words finds the right remedy.
func TestDocsListEveryWarning(t *testing.T) {
	warnings := warningsInCode(t)
	rows := make([]int, len(warnings))
	for _, cell := range captures(`(?m)^\| (.*?) \|`, source(t, warningsPage)) {
		if cell == "Warning" {
			continue
		}
		words := regexp.MustCompile(strings.ReplaceAll(regexp.QuoteMeta(strings.Trim(cell, "`")), blank, ".*"))
		var places []string
		for i, w := range warnings {
			if words.MatchString(w.text) {
				rows[i]++
				places = append(places, w.place)
			}
		}
		if len(places) != 1 {
			t.Errorf("%s: the row %s must quote one warning of the code, but quotes %d: %v", warningsPage, cell, len(places), places)
		}
	}
	for i, w := range warnings {
		if rows[i] != 1 {
			t.Errorf("%s: the warning %q needs one row in %s, and has %d", w.place, w.text, warningsPage, rows[i])
		}
	}
	t.Logf("%d warnings", len(warnings))
}
