// Package derivative lays out the fits of a BIDS data set as a derivative data set.
package derivative

import (
	"encoding/json"
	"errors"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/result"
)

const (
	descriptionFile = "dataset_description.json"
	program         = "vbimage"
	rawLink         = "raw" // the name of the source data set in BIDS URIs
)

// Dataset is a derivative data set and its source.
type Dataset struct {
	Raw, Dir string // absolute
	Template string // the name of any template
}

type description struct {
	Name, BIDSVersion, DatasetType string
	GeneratedBy                    []generator
	SourceDatasets                 []source
	DatasetLinks                   map[string]string
}

type (
	generator struct{ Name, Version string }
	source    struct{ URL string }
)

// New checks, without writing, that dir may take the fits of raw. With overwrite, it may hold
// those of another data set.
func New(raw, dir string, overwrite bool) (d Dataset, err error) {
	if d.Raw, err = filepath.Abs(raw); err != nil {
		return d, err
	}
	if d.Dir, err = filepath.Abs(dir); err != nil {
		return d, err
	}
	elsewhere := "choose a folder of its own, such as " + filepath.Join(raw, "derivatives", program)
	if sameFile(raw, dir) {
		return d, fault.New("the output folder %s is the data set itself", dir).Hint("%s", elsewhere)
	}
	if _, err := os.Stat(filepath.Join(dir, descriptionFile)); errors.Is(err, fs.ErrNotExist) {
		return d, nil
	} else if err != nil {
		return d, fault.New("cannot use %s as the output folder: %w", dir, err).Hint("%s", elsewhere)
	}
	earlier, ours := describedAs(dir)
	if !ours {
		return d, fault.New("%s holds a data set that vbimage did not write", dir).Hint("%s", elsewhere)
	}
	// A source that is no longer there has been moved, or is mounted elsewhere.
	link := earlier.DatasetLinks[rawLink]
	if _, err := os.Stat(filePath(link)); err == nil && !sameFile(filePath(link), raw) && !overwrite {
		return d, fault.New("%s holds the fits of another data set, %s", dir, link).Hint("%s, or add --overwrite", elsewhere)
	}
	return d, nil
}

func sameFile(a, b string) bool {
	first, _ := os.Stat(a)
	second, err := os.Stat(b)
	return err == nil && os.SameFile(first, second)
}

func fileURI(path string) string {
	return (&url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/")}).String()
}

// filePath undoes fileURI. It is empty for anything else.
func filePath(uri string) string {
	parsed, err := url.Parse(uri)
	if err != nil || parsed.Scheme != "file" {
		return ""
	}
	if drive := strings.TrimPrefix(parsed.Path, "/"); filepath.IsAbs(drive) {
		return drive
	}
	return parsed.Path
}

// Describe writes dataset_description.json. Any number of jobs may do so at once. Keys that a user
// has added, such as Authors, are kept, and so is the name.
func (d Dataset) Describe(version string) error {
	path := filepath.Join(d.Dir, descriptionFile)
	own := description{
		Name: "vbimage perfusion maps", BIDSVersion: "1.9.0", DatasetType: "derivative", GeneratedBy: []generator{{program, version}},
		SourceDatasets: []source{{fileURI(d.Raw)}}, DatasetLinks: map[string]string{rawLink: fileURI(d.Raw)},
	}
	keys := map[string]json.RawMessage{}
	if text, err := os.ReadFile(path); err == nil && json.Unmarshal(text, &keys) == nil {
		_ = json.Unmarshal(keys["Name"], &own.Name) // without one, ours stays
	}
	text, err := encode(own)
	if err == nil {
		err = json.Unmarshal(text, &keys)
	}
	if err == nil {
		text, err = encode(keys)
	}
	if err != nil {
		return err
	}
	return fault.First(d.ignoreOwnSuffixes(), result.WriteTogether(path, text))
}

// ignoreOwnSuffixes tells BIDS' validator of the files that the standard has no names for. Lines that a user has
// added stay.
func (d Dataset) ignoreOwnSuffixes() error {
	path := filepath.Join(d.Dir, ".bidsignore")
	text, _ := os.ReadFile(path) // it need not exist
	for _, pattern := range []string{
		"/report.html", "/" + QualityFile, "/" + RegionsFile, "logs/", "**/perf/*", "!**/perf/*_mask.*",
		"**/anat/*_xfm.*", "**/anat/*_bias.*", "**/anat/*" + recordSuffix,
	} {
		if !slices.Contains(strings.Fields(string(text)), pattern) {
			text = []byte(strings.TrimSpace(strings.TrimSpace(string(text))+"\n"+pattern) + "\n")
		}
	}
	return result.WriteTogether(path, text)
}

func encode[T any](value T) ([]byte, error) {
	text, err := json.MarshalIndent(value, "", "  ")
	return append(text, '\n'), err
}

// Fit is a finished scan. Its maps are read by the names that a plain fit gives them.
type Fit struct {
	*result.Saved
	Name string // sub-01_ses-2_run-1
}

// Finished lists the scans in a derivative data set, in order. If some records cannot be read, it
// gives the others and an error.
func Finished(dir string) ([]Fit, error) { return finished(dir, func(*result.Run) {}) }

// finished lets each record be cut down before the next is read.
func finished(dir string, trim func(*result.Run)) (fits []Fit, failures error) {
	participants, err := bids.Participants(dir, nil)
	if _, undescribed := os.Stat(filepath.Join(dir, descriptionFile)); err != nil && undescribed != nil {
		return nil, fault.New("%s is not a data set of fits", dir).Hint("give the output folder of vbimage bids")
	}
	for _, participant := range participants {
		bids.EachFile(dir, participant, func(path string, err error) {
			if name, ok := strings.CutSuffix(filepath.Base(path), recordSuffix); ok {
				fit := Fit{Name: name}
				if fit.Saved, err = result.Open(filepath.Join(dir, path)); err == nil {
					trim(fit.Run)
					fits = append(fits, fit)
				}
			}
			failures = errors.Join(failures, err)
		})
	}
	return fits, failures
}

// Holds reports whether a folder is a derivative data set that vbimage wrote.
func Holds(dir string) bool {
	_, ours := describedAs(dir)
	return ours
}

func describedAs(dir string) (d description, ours bool) {
	text, err := os.ReadFile(filepath.Join(dir, descriptionFile))
	ours = err == nil && json.Unmarshal(text, &d) == nil && len(d.GeneratedBy) > 0 && d.GeneratedBy[0].Name == program
	return d, ours
}

// Unfinished names the scans of the source data set that are not among the fits, if the source is
// still where it was.
func Unfinished(dir string, fits []Fit) (names []string) {
	d, _ := describedAs(dir)
	raw := filePath(d.DatasetLinks[rawLink])
	if raw == "" {
		return nil
	}
	done := map[string]bool{}
	for _, fit := range fits {
		done[fit.Name] = true
	}
	participants, _ := bids.Participants(raw, nil) // there are none if it has gone
	for _, participant := range participants {
		for _, scan := range bids.FindScans(raw, participant) {
			if !done[scan.Name()] {
				names = append(names, scan.Name())
			}
		}
	}
	return names
}
