package nifti

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
)

const (
	singleExt = ".nii"
	headerExt = ".hdr"
	imageExt  = ".img"
	gzipExt   = ".gz"
)

// Stem is path without .nii, .hdr or .img and a .gz after it, in any case.
func Stem(path string) string {
	stem, _ := splitExt(path)
	return stem
}

// splitExt returns the stem and one of the three extensions, or path and "".
func splitExt(path string) (stem, ext string) {
	plain, _ := cutSuffixFold(path, gzipExt)
	for _, ext := range []string{singleExt, headerExt, imageExt} {
		if stem, ok := cutSuffixFold(plain, ext); ok {
			return stem, ext
		}
	}
	return path, ""
}

func cutSuffixFold(s, suffix string) (before string, found bool) {
	if n := len(s) - len(suffix); n >= 0 && strings.EqualFold(s[n:], suffix) {
		return s[:n], true
	}
	return s, false
}

// resolve finds the file that a user means by path, which may lack its extension, or be wrong about
// its compression, as FSL allows.
func resolve(path string) (string, error) {
	info, err := os.Stat(path)
	regular := err == nil && info.Mode().IsRegular()
	if regular && info.Size() > 0 {
		return path, nil
	}
	stem, ext := splitExt(path)
	found := existing(stem, singleExt, headerExt)
	switch {
	case regular && (ext != "" || len(found) == 0): // otherwise it only reserves the name, as pyfab's files do
		return path, nil
	case ext == "" && len(found) == 1:
		return found[0], nil
	case ext == "" && len(found) > 1:
		return "", fault.New("%s is ambiguous: it could be %s", path, strings.Join(found, " or ")).
			Hint("give the name with its extension")
	case err == nil && info.IsDir():
		return "", fault.New("%s is a directory, not an image", path).Hint("name a NIfTI file, or %s", convertDICOM)
	case err == nil:
		return "", fault.New("%s is a pipe or a device, not a file", path).Hint("save the image to a file first")
	case !errors.Is(err, fs.ErrNotExist):
		return "", unreadable(path, err)
	}
	if target, err := os.Readlink(path); err == nil {
		return "", fault.New("%s is a link to %s, which does not exist", path, target).
			Hint("repair the link, or in a DataLad dataset fetch the file with datalad get")
	}
	if other := existing(stem, ext); ext != "" && len(other) == 1 {
		return other[0], nil
	}
	if len(found) > 0 {
		return "", fault.New("%s does not exist", path).Hint("did you mean %s?", found[0])
	}
	return "", fault.New("%s does not exist", path).Hint("check the name and the folder")
}

// partner finds the other file of a pair. Of a plain and a gzipped one, it takes that named like path.
func partner(path, ext string) (string, error) {
	stem := Stem(path)
	found := existing(stem, ext)
	if len(found) == 0 {
		return "", fault.New("%s is half of a .hdr/.img pair, but %s does not exist", path, stem+ext).
			Hint("keep both files in one folder, under the same name")
	}
	if len(found) == 1 {
		return found[0], nil
	}
	_, gzipped := cutSuffixFold(path, gzipExt)
	alike := slices.DeleteFunc(slices.Clone(found), func(name string) bool {
		_, alsoGzipped := cutSuffixFold(name, gzipExt)
		return alsoGzipped != gzipped
	})
	if len(alike) == 1 {
		return alike[0], nil
	}
	return "", fault.New("%s is ambiguous: its other half could be %s", path, strings.Join(found, " or ")).
		Hint("move away the files that do not belong to it")
}

// existing lists the distinct files named stem with one of the extensions, gzipped or not.
func existing(stem string, exts ...string) []string {
	var names []string
	var seen []fs.FileInfo
	for _, ext := range exts {
		for _, cased := range []string{ext, strings.ToUpper(ext)} {
			for _, gz := range []string{"", gzipExt, strings.ToUpper(gzipExt)} {
				name := stem + cased + gz
				info, err := os.Stat(name)
				if err != nil || !info.Mode().IsRegular() {
					continue
				}
				// A file system that ignores case finds one file under several names.
				if !slices.ContainsFunc(seen, func(other fs.FileInfo) bool { return os.SameFile(info, other) }) {
					names, seen = append(names, name), append(seen, info)
				}
			}
		}
	}
	return names
}

func unreadable(path string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return fault.New("cannot open %s: %w", path, err).Hint("check the path and its permissions")
}
