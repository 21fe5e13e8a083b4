package bids

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/nifti"
)

// Scan is an ASL image of a data set, or a folder in which images could not be looked for.
type Scan struct {
	Participant string   // sub-01
	Path        string   // from the root of the data set
	Echoes      []string // the images of its later echoes, likewise
	Err         error    // why it cannot be fitted, if that is known already
}

// Name is the scan's entities, such as sub-01_ses-2_run-1.
func (s Scan) Name() string {
	name := ParseName(s.Path)
	if s.Echoes != nil {
		name = name.without(Name{}, "echo")
	}
	return strings.TrimSuffix(strings.Join(append(name.Entities, name.Suffix), "_"), "_asl")
}

// Participants lists the folders of those with the labels, or of all if there are no labels.
func Participants(root string, labels []string) ([]string, error) {
	all, err := folders(root, "sub-")
	if err != nil {
		return nil, fault.New("cannot read the data set: %w", err).Hint("give the folder that holds the sub-* folders")
	}
	if all == nil {
		return nil, fault.New("%s has no sub-* folder, so it is not a BIDS data set", root).Hint("give the folder that holds them")
	}
	if len(labels) == 0 {
		return all, nil
	}
	var chosen, unknown []string
	for _, label := range labels {
		name := "sub-" + strings.TrimPrefix(label, "sub-")
		if _, found := slices.BinarySearch(all, name); !found {
			unknown = append(unknown, name)
		}
		chosen = append(chosen, name)
	}
	if unknown != nil {
		return nil, fault.New("--participant-label: %s has no %s", root, strings.Join(unknown, ", ")).
			Hint("a label is spelled as in the folder's name, such as %s", all[0])
	}
	slices.Sort(chosen)
	return slices.Compact(chosen), nil
}

// folders lists the folders with a prefix. A link counts even if it is broken, so that it is reported.
func folders(dir, prefix string) (names []string, err error) {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), prefix) {
			continue
		}
		if entry.IsDir() || !isFile(filepath.Join(dir, entry.Name())) {
			names = append(names, entry.Name())
		}
	}
	return names, err
}

// EachFile visits, in order, the files in a participant's perf folders, over all visits. It also
// visits each folder that cannot be listed, with the error. Paths are from the root.
func EachFile(root, participant string, visit func(path string, err error)) {
	sessions, err := folders(filepath.Join(root, participant), "ses-")
	if err != nil {
		visit(participant, err)
		return
	}
	for _, session := range append([]string{""}, sessions...) {
		dir := filepath.Join(participant, session, "perf")
		entries, err := os.ReadDir(filepath.Join(root, dir))
		if errors.Is(err, fs.ErrNotExist) {
			_, err = os.Stat(filepath.Join(root, participant, session))
		}
		if err != nil {
			visit(dir, err)
		}
		for _, entry := range entries {
			if !strings.HasPrefix(entry.Name(), ".") {
				visit(filepath.Join(dir, entry.Name()), nil)
			}
		}
	}
}

// FindScans lists a participant's ASL images. The phase of a complex scan is not one.
func FindScans(root, participant string) (scans []Scan) {
	EachFile(root, participant, func(path string, err error) {
		name, stem := ParseName(path), nifti.Stem(path)
		twin := slices.IndexFunc(scans, func(s Scan) bool { return nifti.Stem(s.Path) == stem })
		first := slices.IndexFunc(scans, func(s Scan) bool {
			other := ParseName(s.Path)
			return name.Entity("echo") != "" && other.Entity("echo") != "" && slices.Equal(name.without(Name{}, "echo").Entities, other.without(Name{}, "echo").Entities)
		})
		switch {
		case err != nil:
			scans = append(scans, Scan{Participant: participant, Path: path, Err: fault.New("cannot look for scans: %w", err).
				Hint("check the folder and its permissions")})
		case name.Suffix != "asl" || !strings.HasPrefix(strings.ToLower(path[len(stem):]), ".nii") || !name.IsMagnitude():
		case twin >= 0:
			scans[twin].Err = fault.New("both %s and %s exist", scans[twin].Path, path).Hint("remove one of them")
		case first >= 0:
			scans[first].Echoes = append(scans[first].Echoes, path)
		default:
			scans = append(scans, Scan{Participant: participant, Path: path})
		}
	})
	return scans
}
