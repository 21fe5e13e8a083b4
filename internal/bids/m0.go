package bids

import (
	"errors"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/nifti"
)

// ErrNoM0 is the cause of FindM0's fault when there is no candidate.
var ErrNoM0 = errors.New("no *_m0scan image belongs to it")

// imagesIn lists the images of a folder, a header and its data as one.
func imagesIn(dir string) (paths []string) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if path := filepath.Join(dir, entry.Name()); nifti.Stem(path) != path && !strings.HasPrefix(entry.Name(), ".") && !strings.Contains(entry.Name(), ".img") {
			paths = append(paths, path)
		}
	}
	return paths
}

// FindM0 gives the separate M0 image of an ASL image, whose sidecar is series.
func FindM0(image string, series Sidecar) (string, error) {
	dir, name := filepath.Dir(image), ParseName(image)
	var best, elsewhere []string
	var top []int
	for _, path := range slices.Concat(imagesIn(dir), imagesIn(filepath.Join(dir, "..", "fmap"))) {
		other := ParseName(path)
		if other.Suffix != "m0scan" || !other.IsMagnitude() {
			continue
		}
		sidecar, err := ReadSidecar(path)
		if err != nil {
			return "", err
		}
		intended, taken := intention(sidecar, name)
		beside := filepath.Dir(path) == dir
		switch named := beside && other.without(name, "dir", "part", "echo").Covers(name); {
		case named && taken && !intended:
			elsewhere = append(elsewhere, path)
		case named || intended:
			rank := []int{
				score(intended), score(!differ(sidecar, series, "PhaseEncodingDirection")), score(!differ(sidecar, series, "EchoTime")),
				score(beside), score(beside && other.Covers(name)) * (1 + len(other.Entities)),
			}
			if slices.Compare(rank, top) > 0 {
				top, best = rank, nil
			}
			if slices.Equal(rank, top) {
				best = append(best, path)
			}
		}
	}
	switch {
	case len(best) == 1:
		return best[0], nil
	case best != nil:
		return "", fault.New("%s could each be the M0 of %s", strings.Join(best, " and "), image).Hint("choose one with --m0")
	case elsewhere != nil:
		return "", fault.New("the IntendedFor of %s names another scan, so for %s %w", elsewhere[0], image, ErrNoM0).
			Hint("add this scan to IntendedFor, or give its M0 as --m0")
	}
	return "", fault.New("the sidecar of %s says that M0 is separate, but %w", image, ErrNoM0).Hint("give it as --m0")
}

// intention reports whether IntendedFor names a scan, and whether it names any ASL scan.
func intention(m0 Sidecar, scan Name) (intended, taken bool) {
	for _, target := range m0.Get("IntendedFor").Items {
		name := ParseName(strings.ReplaceAll(target, `\`, "/"))
		taken = taken || name.Suffix == "asl"
		intended = intended || name.Suffix == scan.Suffix && slices.Equal(name.without(scan, "part").Entities, scan.without(name, "part").Entities)
	}
	return intended, taken
}

// without drops those of some entities that another name lacks.
func (n Name) without(other Name, keys ...string) Name {
	n.Entities = slices.DeleteFunc(slices.Clone(n.Entities), func(e string) bool {
		key, _, _ := strings.Cut(e, "-")
		return slices.Contains(keys, key) && other.Entity(key) == ""
	})
	return n
}

// differ reports whether two sidecars both have a key, and share no value of it.
func differ(a, b Sidecar, key string) bool {
	x, y := a.Get(key), b.Get(key)
	return x.Exists() && y.Exists() && !slices.ContainsFunc(x.Items, func(item string) bool { return alike(item, y.Items[len(y.Items)-1]) })
}

func score(holds bool) int {
	if holds {
		return 1
	}
	return 0
}

// NamedM0 reports whether the operator called a series M0.
func (s Sidecar) NamedM0() bool { return s.First("SeriesDescription", "ProtocolName").Has("m0") }

// NeighbouringM0 guesses at the M0 of an image that is straight from a converter: the nearest series
// beside it that has its sequence and is called M0. It is "" if there is none.
func NeighbouringM0(image string, series Sidecar) (found string) {
	nearest := math.Inf(1)
	for _, path := range imagesIn(filepath.Dir(image)) {
		other, err := ReadSidecar(path)
		if err != nil || nifti.Stem(path) == nifti.Stem(filepath.Clean(image)) || !other.NamedM0() ||
			differ(other, series, "PulseSequenceDetails") || differ(other, series, "MRAcquisitionType") {
			continue
		}
		if gap := math.Abs(other.Get("SeriesNumber").Number() - series.Get("SeriesNumber").Number()); found == "" || gap < nearest {
			found, nearest = path, gap
		}
	}
	return found
}

// IsGEReference reports whether dcm2niix wrote an image as the M0 of GE's spiral sequence. The difference is
// derived, and is called a perfusion image.
func (s Sidecar) IsGEReference() bool {
	kind := s.Get("ImageType")
	return s.IsGESpiral() && kind.Has("ORIGINAL") && !kind.Has("PERFUSION")
}

// GEPartner gives the other of the two files that dcm2niix makes of a scan by GE's spiral sequence: the M0 of the
// difference, or the reverse. The two have one series number and one grid. It is "" unless one file is the likeliest.
func GEPartner(image string, own Sidecar) (found string) {
	header, err := nifti.ReadHeader(image)
	if err != nil || header.Volumes != 1 || !own.IsGESpiral() || !own.Get("ImageType").Exists() {
		return ""
	}
	best := -1
	for _, path := range imagesIn(filepath.Dir(image)) {
		other, err := ReadSidecar(path)
		reference, difference := other, own
		if own.IsGEReference() {
			reference, difference = own, other
		}
		if err != nil || !reference.IsGEReference() || !difference.Get("ImageType").Has("PERFUSION") ||
			slices.ContainsFunc([]string{"SeriesNumber", "SeriesDescription", "StudyInstanceUID", "PatientID"}, func(key string) bool { return other.Get(key).Text() != own.Get(key).Text() }) {
			continue
		}
		if h, err := nifti.ReadHeader(path); err != nil || h.Grid != header.Grid || h.Volumes != 1 {
			continue
		}
		a, b, shared := filepath.Base(nifti.Stem(image)), filepath.Base(nifti.Stem(path)), 0
		for shared < min(len(a), len(b)) && a[shared] == b[shared] { // a folder may hold several people's scans
			shared++
		}
		if shared > best {
			found, best = path, shared
		} else if shared == best {
			found = ""
		}
	}
	return found
}
