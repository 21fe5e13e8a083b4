package dataset

import (
	"cmp"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/table"
)

// Expand gives the images that a value of --data stands for: itself, those that a text file lists, or
// those that a pattern matches.
func Expand(log *journal.Journal, value string) ([]string, error) {
	_, err := os.Stat(value)
	switch {
	case err == nil && slices.Contains([]string{".txt", ".lst", ".list"}, strings.ToLower(filepath.Ext(value))):
		log.Record("data-list", value)
		text, err := table.ReadText(value)
		if err != nil {
			return nil, err
		}
		return parseList(value, text)
	case err == nil || !strings.ContainsAny(value, "*?["):
		return []string{value}, nil
	}
	matches, _ := filepath.Glob(value) // a malformed pattern matches nothing
	paths := slices.DeleteFunc(matches, func(path string) bool {
		stem := nifti.Stem(path)
		return stem == path || strings.HasPrefix(filepath.Base(path), ".") || strings.HasPrefix(strings.ToLower(path[len(stem):]), ".img")
	})
	if len(paths) == 0 {
		if reader, err := nifti.Open(value); err == nil { // a name with a bracket, and without its extension
			return []string{value}, reader.Close()
		}
		return nil, fault.New("--data: no image matches %s", value).Hint("check the folder and the pattern")
	}
	slices.SortFunc(paths, natural)
	paths = oneComponent(log, value, paths)
	for i := 1; i < len(paths); i++ {
		if nifti.Stem(paths[i]) == nifti.Stem(paths[i-1]) {
			return nil, fault.New("--data: both %s and %s match", paths[i-1], paths[i]).Hint("end the pattern with one extension")
		}
	}
	order := "names"
	if sortByTime(paths) {
		order = "acquisition times"
	}
	log.Note("%s matches %d images, from %s to %s in the order of their %s", value, len(paths), paths[0], paths[len(paths)-1], order)
	return paths, nil
}

// parseList reads a path on each line. One that is relative is looked for beside the list first.
func parseList(list, text string) (paths []string, err error) {
	for line := range strings.Lines(text) {
		path := strings.Trim(line, " \t\r\n\"'\u00a0")
		if path == "" || path[0] == '#' {
			continue
		}
		if beside := filepath.Join(filepath.Dir(list), path); !filepath.IsAbs(path) {
			if _, err := os.Stat(beside); err == nil {
				path = beside
			}
		}
		if paths = append(paths, path); len(paths) > nifti.MaxVolumes {
			return nil, CheckLength(list, len(paths))
		}
	}
	if paths == nil {
		return nil, fault.New("--data: %s lists no image", list).Hint("give the path of one on each line")
	}
	if last := paths[len(paths)-1]; strings.Trim(last, "0123456789.,;+-eE \t") == "" {
		if _, err := nifti.ReadHeader(last); err != nil {
			return nil, fault.New("--data: %s holds numbers, and not the paths of images", list).Hint("end the name of a table of curves in .tsv or .csv")
		}
	}
	return paths, nil
}

var runs = regexp.MustCompile(`\d+|\D+`)

// natural compares the numbers in two names by their value, so that 2 comes before 10.
func natural(a, b string) int {
	return cmp.Or(slices.CompareFunc(runs.FindAllString(nifti.Stem(a), -1), runs.FindAllString(nifti.Stem(b), -1), func(x, y string) int {
		if digit := func(s string) bool { return '0' <= s[0] && s[0] <= '9' }; digit(x) && digit(y) {
			x, y = strings.TrimLeft(x, "0"), strings.TrimLeft(y, "0")
			return cmp.Or(len(x)-len(y), strings.Compare(x, y))
		}
		return strings.Compare(x, y)
	}), strings.Compare(a, b))
}

// sortByTime puts the frames of a dynamic series in the order of their sidecars, if each has a time of its
// own. Images of several flip angles stay as they are, since --fa follows their names.
func sortByTime(paths []string) bool {
	pieces := make([]bids.Piece, len(paths))
	for i, path := range paths {
		pieces[i].Sidecar, _ = bids.ReadSidecar(path) // the model reports what is wrong with one, if it reads them
		pieces[i].At = []int{i}
	}
	joined := bids.Join(pieces)
	times := table.Clock(joined.First("AcquisitionTime", "AcquisitionDateTime").Items)
	if len(slices.Compact(slices.Sorted(slices.Values(times)))) != len(paths) || len(joined.Get("FlipAngle").Items) > 1 {
		return false
	}
	when := map[string]float64{}
	for i, path := range paths {
		when[path] = times[i]
	}
	slices.SortFunc(paths, func(a, b string) int { return cmp.Compare(when[a], when[b]) })
	return true
}
