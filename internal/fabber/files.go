package fabber

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/result"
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
	in.IdentityIsNoPosition = true
	in.Notes = append(in.Notes, t.Notes...)
	in.Warnings = append(in.Warnings, t.warnings...)
	in.Check(func() error { return t.checkAmplitudes(in) })
	if t.storedPath != "" {
		in.Check(func() error { return t.readStored(in) })
	}
	log := slices.Concat([]string{"Start time: " + time.Now().Format(time.ANSIC), "vbimage ran this command line of Fabber's with these options:"}, t.Args, t.Notes, []string{"run.json has the rest.\n"})
	host, _ := os.Hostname() // a machine without a name leaves a gap
	in.Texts = append(in.Texts,
		journal.Text{Name: "paramnames.txt", Content: []byte(t.paramNames())},
		journal.Text{Name: "uname.txt", Content: fmt.Appendln(nil, runtime.GOOS, host, runtime.GOARCH)},
		journal.Text{Name: "logfile", Content: []byte(strings.Join(log, "\n"))})
}

// Finish completes the log and the link.
func (t *Translation) Finish() error { return errors.Join(t.logWarnings(), t.link()) }

// logWarnings puts them where Fabber's clients look, since those show nothing that a good run prints.
func (t *Translation) logWarnings() error {
	run, err := result.ReadRun(t.output)
	if err != nil || len(run.Warnings) == 0 {
		return err
	}
	log, err := os.OpenFile(filepath.Join(t.output, "logfile"), os.O_APPEND|os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(log, "WARNING:", strings.Join(run.Warnings, "\nWARNING: "))
	return errors.Join(err, log.Close())
}

// link points NAME_latest at the result. It replaces nothing but a link.
func (t *Translation) link() error {
	folder := filepath.Base(filepath.Clean(t.output))
	if !filepath.IsLocal(folder) || folder == "." {
		return nil
	}
	link := filepath.Clean(t.asked) + "_latest"
	if info, err := os.Lstat(link); err == nil && info.Mode()&fs.ModeSymlink != 0 {
		_ = os.Remove(link) // if it stays, the next step says so
	}
	if err := os.Symlink(folder, link); err != nil {
		return fmt.Errorf("it has no link: %w", err)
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
