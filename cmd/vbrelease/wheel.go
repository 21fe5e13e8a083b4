package main

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"regexp"
	"strings"
)

var pythonPackage = []string{"python/vbimage/*.py", "python/vbimage/py.typed"}

// wheelTags are Python's names for each platform. The binary is static, so it runs with any C library,
// and Go needs macOS 12.
var wheelTags = map[string][]string{
	"darwin/amd64":  {"macosx_12_0_x86_64"},
	"darwin/arm64":  {"macosx_12_0_arm64"},
	"linux/amd64":   {"manylinux2014_x86_64", "manylinux_2_17_x86_64", "musllinux_1_1_x86_64"},
	"linux/arm64":   {"manylinux2014_aarch64", "manylinux_2_17_aarch64", "musllinux_1_1_aarch64"},
	"windows/amd64": {"win_amd64"},
	"windows/arm64": {"win_arm64"},
}

const wheelMetadata = `Metadata-Version: 2.1
Name: vbimage
Version: %s
Summary: Fit models to MRI scans and curves by variational Bayes
Requires-Python: >=3.10
Requires-Dist: numpy>=1.24
Requires-Dist: nibabel>=5.0
`

// packWheel makes the Python package with the binary inside, in the format of PEP 427.
func packWheel(version, platform string, sources []file, binary, licences file) (file, error) {
	version = pythonVersion(version)
	info := "vbimage-" + version + ".dist-info/"
	var members []file
	for _, source := range sources {
		members = append(members, file{strings.TrimPrefix(source.name, "python/"), source.mode, source.content})
	}
	about := []byte("Wheel-Version: 1.0\nGenerator: vbrelease\nRoot-Is-Purelib: false\n")
	for _, tag := range wheelTags[platform] {
		about = fmt.Appendf(about, "Tag: py3-none-%s\n", tag)
	}
	members = append(members,
		file{"vbimage/bin/" + binary.name, binary.mode, binary.content},
		file{info + licences.name, licences.mode, licences.content},
		file{info + "METADATA", 0o644, fmt.Appendf(nil, wheelMetadata, version)},
		file{info + "WHEEL", 0o644, about})
	var record []byte
	for _, m := range members {
		sum := sha256.Sum256(m.content)
		record = fmt.Appendf(record, "%s,sha256=%s,%d\n", m.name, base64.RawURLEncoding.EncodeToString(sum[:]), len(m.content))
	}
	members = append(members, file{info + "RECORD", 0o644, fmt.Appendf(record, "%sRECORD,,\n", info)})
	var content bytes.Buffer
	err := writeZip(&content, "", members)
	name := fmt.Sprintf("vbimage-%s-py3-none-%s.whl", version, strings.Join(wheelTags[platform], "."))
	return file{name: name, content: content.Bytes()}, err
}

// pythonVersion spells a version as PEP 440 does. A pre-release that has no spelling there becomes a
// development release, so that it still comes before the release.
func pythonVersion(version string) string {
	release, pre, isPre := strings.Cut(strings.ToLower(version), "-")
	if !isPre {
		return release
	}
	if m := regexp.MustCompile(`^(?:(a)lpha|(b)eta|(rc))\.?(0|[1-9]\d*)$`).FindStringSubmatch(pre); m != nil {
		return release + strings.Join(m[1:], "")
	}
	words := regexp.MustCompile(`[0-9a-z]+`).FindAllString(pre, -1)
	return strings.TrimSuffix(release+".dev0+"+strings.Join(words, "."), "+")
}
