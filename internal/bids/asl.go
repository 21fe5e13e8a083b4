package bids

import (
	"os"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/table"
)

// VolumeType is what one volume of an ASL series holds.
type VolumeType string

// The volume types.
const (
	Control VolumeType = "control"
	Label   VolumeType = "label"
	DeltaM  VolumeType = "deltam"
	M0Scan  VolumeType = "m0scan"
	CBF     VolumeType = "cbf"
	NoRF    VolumeType = "norf"
	Unknown VolumeType = "n/a"
)

var volumeTypes = []VolumeType{Control, Label, DeltaM, M0Scan, CBF, NoRF, Unknown}

// FindContext gives the aslcontext file of an image, or "" if there is none.
func FindContext(image string) (string, error) {
	if ParseName(image).Suffix != "asl" {
		if beside := nifti.Stem(image) + "_aslcontext.tsv"; isFile(beside) {
			return beside, nil
		}
		return "", nil
	}
	files, err := inherited(image, "aslcontext", ".tsv")
	if len(files) == 0 {
		return "", err
	}
	return files[len(files)-1], nil
}

func isFile(path string) bool {
	info, err := os.Stat(path)
	return err == nil && !info.IsDir()
}

// ReadContext reads the type of each volume.
func ReadContext(path string) ([]VolumeType, error) {
	text, err := table.ReadText(path)
	if err != nil {
		return nil, err
	}
	return parseContext(path, text)
}

func parseContext(path, text string) (types []VolumeType, err error) {
	if len(text) > MaxSidecarBytes || strings.Count(text, "\n") > maxItems {
		return nil, fault.New("%s is too large: the limits are %d bytes and %d lines", path, MaxSidecarBytes, maxItems).
			Hint("check that this is the file you meant")
	}
	lines := strings.Split(text, "\n")
	// Whatever stands above a header is a title.
	for number := slices.IndexFunc(lines, isHeader) + 1; number < len(lines); number++ {
		var found []VolumeType
		line, cells := lines[number], cellsOf(lines[number])
		for _, cell := range cells {
			if slices.Contains(volumeTypes, VolumeType(cell)) {
				found = append(found, VolumeType(cell))
			}
		}
		if len(found) > 1 { // other columns may hold n/a
			found = append(slices.DeleteFunc(found, func(t VolumeType) bool { return t == Unknown }), Unknown)
			found = found[:max(1, len(found)-1)]
		}
		switch {
		case len(cells) == 0 || isHeader(line):
		case len(found) != 1:
			return nil, fault.New("%s: line %d: %.40q is not the type of one volume", path, number+1, strings.TrimSpace(line)).
				Hint("each line is one of control, label, deltam, m0scan, cbf, noRF and n/a")
		default:
			types = append(types, found[0])
		}
	}
	return types, nil
}

func cellsOf(line string) []string {
	line, _, _ = strings.Cut(line, "#")
	return strings.FieldsFunc(strings.ToLower(line), func(c rune) bool { return strings.ContainsRune(" \t,;\"'\u00a0", c) })
}

// isHeader takes volume_type however its words are joined.
func isHeader(line string) bool {
	return strings.Contains(strings.ReplaceAll(strings.Join(cellsOf(line), ""), "_", ""), "volumetype")
}
