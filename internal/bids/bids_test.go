package bids

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/fault"
)

// tree writes files, given as name and content in turn, into a new working directory.
func tree(t *testing.T, files ...string) {
	t.Helper()
	t.Chdir(t.TempDir())
	for file := range slices.Chunk(files, 2) {
		if err := fault.First(os.MkdirAll(filepath.Dir(file[0]), 0o777), os.WriteFile(file[0], []byte(file[1]), 0o666)); err != nil {
			t.Fatal(err)
		}
	}
}

func wantFault(t *testing.T, err error, says string) {
	t.Helper()
	if !fault.Is(err) || !strings.Contains(err.Error(), says) {
		t.Errorf("got %.300v, want a refusal with %q", err, says)
	}
}

func parseSidecar(text string) (Sidecar, error) {
	s := Sidecar{values: map[string]Value{}}
	return s, s.merge("a.json", text)
}

func TestTheNearestSidecarWinsKeyByKey(t *testing.T) {
	tree(t,
		"asl.json", `{"Outside": 1}`,
		"study/dataset_description.json", "{}",
		"study/asl.json", `{"A": 1, "B": 1, "C": 1, "D": 1}`,
		"study/acq-other_asl.json", `{"A": 9}`,
		"study/m0scan.json", `{"A": 9}`,
		"study/sub-1/sub-1_asl.json", `{"B": 2, "C": 2}`,
		"study/sub-1/ses-1/perf/sub-1_ses-1_asl.json", `{"C": 3, "D": null}`,
		"study/sub-1/ses-1/perf/sub-10_ses-1_asl.json", `{"C": 9}`,
	)
	s, err := ReadSidecar("study/sub-1/ses-1/perf/sub-1_ses-1_asl.nii.gz")
	if err != nil {
		t.Fatal(err)
	}
	for key, want := range map[string]string{"A": "1", "B": "2", "C": "3", "D": "", "Outside": ""} {
		if got := s.Get(key).Text(); got != want {
			t.Errorf("%s = %q, want %q", key, got, want)
		}
	}
}

func TestTwoSidecarsOfOneRankAreRefused(t *testing.T) {
	tree(t, "sub-1_asl.json", "{}", "run-1_asl.json", "{}")
	_, err := ReadSidecar("sub-1_run-1_asl.nii")
	wantFault(t, err, "both apply")
}

func TestSidecarValues(t *testing.T) {
	s, err := parseSidecar(`{"list": [4, 4.0, 4e0], "text": " 1.8 ", "yes": "True", "no": 0.0, "odd": "Y", "none": "n/a", "empty": []}`)
	if err != nil {
		t.Fatal(err)
	}
	for key, want := range map[string]string{"list": "4,4,4", "text": "1.8", "none": "", "empty": ""} {
		if got := s.Get(key).Text(); got != want {
			t.Errorf("%s = %q, want %q", key, got, want)
		}
	}
	for key, want := range map[string][2]bool{"yes": {true, false}, "no": {false, true}, "odd": {}, "absent": {}} {
		if got := [2]bool{s.Get(key).True(), s.Get(key).False()}; got != want {
			t.Errorf("%s: True and False give %v", key, got)
		}
	}
	_, err = s.Get("odd").Numbers()
	wantFault(t, err, "not a number")
}

func TestBrokenSidecarsAreRefused(t *testing.T) {
	for says, text := range map[string]string{
		"line 3":      "{\n\"a\": 1,\n}",
		"JSON object": "[1]",
		"depth":       `{"a":` + strings.Repeat("[", 20000),
		"lists more":  `{"a":[` + strings.Repeat("0,", maxItems) + "0]}",
		"limit":       strings.Repeat(" ", MaxSidecarBytes) + "{}",
	} {
		_, err := parseSidecar(text)
		wantFault(t, err, says)
	}
}

var contexts = []string{
	"volume_type\nm0scan\ncontrol\nlabel\n",
	"M0scan\n\n\"Control\"\nlabel # last",
	"Control subject 12\nVolume Type\nm0scan\ncontrol\nlabel",
	"n\tvolume_type\tnote\n1\tm0scan\tn/a\n2\tcontrol\tn/a\n3\tlabel\tmoved",
}

func TestContextFiles(t *testing.T) {
	for _, text := range contexts {
		if got, err := parseContext("c.tsv", text); err != nil || !slices.Equal(got, []VolumeType{M0Scan, Control, Label}) {
			t.Errorf("%q gave %v, %v", text, got, err)
		}
	}
	for says, text := range map[string]string{
		`line 3: "tag"`:           "volume_type\ncontrol\ntag",
		`line 2: "tag"`:           "# volume_type\ntag\ncontrol",
		`line 1: "control label"`: "control label",
		"too large":               strings.Repeat("label\n", maxItems+1),
	} {
		_, err := parseContext("c.tsv", text)
		wantFault(t, err, says)
	}
}

func TestFindM0(t *testing.T) {
	const image, intended = "sub-1/perf/sub-1_run-2_asl.nii", `{"IntendedFor": "bids::sub-1/perf/sub-1_run-2_asl.nii"}`
	for want, files := range map[string][]string{
		"sub-1_m0scan.nii":        {"sub-1/perf/sub-1_m0scan.nii", "", "sub-1/perf/sub-1_run-1_m0scan.nii", ""},
		"sub-1_run-2_m0scan.nii":  {"sub-1/perf/sub-1_m0scan.nii", "", "sub-1/perf/sub-1_run-2_m0scan.nii", ""},
		"sub-1_dir-AP_m0scan.nii": {"sub-1/perf/sub-1_m0scan.nii", "", "sub-1/fmap/sub-1_dir-AP_m0scan.nii", "", "sub-1/fmap/sub-1_dir-AP_m0scan.json", intended},
	} {
		tree(t, files...)
		if got, err := FindM0(image, Sidecar{}); err != nil || filepath.Base(got) != want {
			t.Errorf("got %q, %v, want %s", got, err, want)
		}
	}
	tree(t, "sub-1/perf/sub-1_run-1_m0scan.nii", "")
	_, err := FindM0(image, Sidecar{})
	wantFault(t, err, "--m0")
	tree(t, "sub-1/perf/sub-1_m0scan.nii", "", "sub-1/perf/run-2_m0scan.nii", "")
	_, err = FindM0(image, Sidecar{})
	wantFault(t, err, "could each be")
}

// Any text gives finite numbers, or an error that the user can mend.
func FuzzSidecar(f *testing.F) {
	f.Add(`{"a": [0, 1.5, "2"], "b": "n/a", "c": true, "d": {"e": [[]]}, "f": [null], "g": "NaN", "h": 1e999}`)
	f.Fuzz(func(t *testing.T, text string) {
		s, err := parseSidecar(text)
		if err != nil && !fault.Is(err) {
			t.Fatal(err)
		}
		for _, v := range s.values {
			numbers, err := v.Numbers()
			if err != nil && !fault.Is(err) || slices.ContainsFunc(numbers, func(x float64) bool { return !(math.Abs(x) <= math.MaxFloat64) }) {
				t.Fatalf("%+v gave %v, %v", v, numbers, err)
			}
		}
	})
}

// Any text gives at most one known type for each line, or an error that the user can mend.
func FuzzContext(f *testing.F) {
	for _, text := range contexts {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		types, err := parseContext("c.tsv", text)
		unknown := func(kind VolumeType) bool { return !slices.Contains(volumeTypes, kind) }
		if err != nil && !fault.Is(err) || len(types) > 1+strings.Count(text, "\n") || slices.ContainsFunc(types, unknown) {
			t.Fatalf("got %v, %v", types, err)
		}
	})
}
