package fabber

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models/family"
)

func (t *Translation) paramNames() string {
	var names strings.Builder
	for _, p := range t.params {
		names.WriteString(p.name + "\n")
	}
	return names.String()
}

// Annotate adds the notes and warnings, and Fabber's text files.
func (t *Translation) Annotate(in *family.Input) {
	in.Notes = append(in.Notes, t.Notes...)
	in.Warnings = append(in.Warnings, t.warnings...)
	in.Check(func() error { return t.checkAmplitudes(in) })
	if t.storedPath != "" {
		in.Check(func() error { return t.readStored(in) })
	}
	log := slices.Concat([]string{"vbimage ran this command line of Fabber's with these options:"}, t.Args, t.warnings, t.Notes, []string{"run.json has the rest.\n"})
	host, _ := os.Hostname() // a machine without a name leaves a gap
	in.Texts = append(in.Texts,
		journal.Text{Name: "paramnames.txt", Content: []byte(t.paramNames())},
		journal.Text{Name: "uname.txt", Content: fmt.Appendln(nil, runtime.GOOS, host, runtime.GOARCH)},
		journal.Text{Name: "logfile", Content: []byte(strings.Join(log, "\n"))})
}

// Finish points the link NAME_latest at the result. It replaces nothing but a link.
func (t *Translation) Finish() error {
	folder := filepath.Base(filepath.Clean(t.output))
	if !filepath.IsLocal(folder) || folder == "." {
		return nil
	}
	link := filepath.Clean(t.asked) + "_latest"
	if info, err := os.Lstat(link); err == nil && info.Mode()&fs.ModeSymlink != 0 {
		_ = os.Remove(link) // if it stays, the next step says so
	}
	if err := os.Symlink(folder, link); err != nil {
		return fmt.Errorf("the result is complete, but has no link: %w", err)
	}
	return nil
}

// Replaceable lists the files in a folder that Fabber wrote there, going by their names and its log.
func (t *Translation) Replaceable(dir string) (names []string) {
	if _, err := os.Stat(filepath.Join(dir, "logfile")); err != nil {
		return nil
	}
	entries, _ := os.ReadDir(dir) // the run will say why it cannot use the folder
	for _, entry := range entries {
		if entry.Type().IsRegular() && fabbersFile.MatchString(entry.Name()) {
			names = append(names, entry.Name())
		}
	}
	return names
}

var fabbersFile = regexp.MustCompile(`^(logfile|paramnames\.txt|uname\.txt|` +
	`((mean|std|var|zstat)_\w+|noise_means|noise_stdevs|finalMVN|freeEnergy|modelfit|residuals|aif)\.nii(\.gz)?)$`)
