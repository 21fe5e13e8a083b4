package option

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func reads[T any](t *testing.T, kind Kind[T], cases map[string]T) {
	t.Helper()
	for text, want := range cases {
		if got, err := kind.Parse(text); err != nil || !cmp.Equal(got, want, cmp.AllowUnexported(Amount{}, timeUnit{})) {
			t.Errorf("%q gives %v, %v; want %v", text, got, err, want)
		}
	}
}

// refuses takes each text with a phrase of its message.
func refuses[T any](t *testing.T, kind Kind[T], cases map[string]string) {
	t.Helper()
	for text, phrase := range cases {
		if got, err := kind.Parse(text); err == nil || !strings.Contains(err.Error(), phrase) {
			t.Errorf("%q gives %v, %v; want an error that says %q", text, got, err, phrase)
		}
	}
}

func TestSwitch(t *testing.T) {
	reads(t, Switch, map[string]bool{"true": true, "false": false})
	refuses(t, Switch, map[string]string{"maybe": "switch"})
}

func TestPaths(t *testing.T) {
	t.Setenv("HOME", "/home/a")
	t.Setenv("USERPROFILE", "/home/a")
	for _, kind := range []Kind[string]{File, Folder} {
		reads(t, kind, map[string]string{"é b.nii": "é b.nii", "~/out": "/home/a/out", "~": "/home/a", "~out": "~out", "a/~/b": "a/~/b"})
		refuses(t, kind, map[string]string{"": "empty", "--mask": "next flag"})
	}
}

func TestChoice(t *testing.T) {
	kind := Choice("tis", "rpt")
	reads(t, kind, map[string]string{"tis": "tis", "RPT": "rpt"})
	refuses(t, kind, map[string]string{"ti": "tis, rpt", "": "tis, rpt"})
}

func TestNumbers(t *testing.T) {
	reads(t, Integer(1, 10), map[string]int{"1": 1, "10": 10, "08": 8, "010": 10})
	refuses(t, Integer(1, 10), map[string]string{"0": "1 to 10", "11": "1 to 10", "2.5": "whole", "": "whole"})
	reads(t, Number(-1, 2), map[string]float64{"-1": -1, "2": 2, ".5": 0.5, "1E-3": 0.001, "−0.5": -0.5})
	refuses(t, Number(-1, 2), map[string]string{"-1.01": "-1 to 2", "2.01": "-1 to 2", "0,5": "decimal point"})
	refuses(t, Real, map[string]string{"NaN": "finite", "-inf": "finite", "1e999": "finite", "1x": "finite", "": "finite"})
	reads(t, Positive, map[string]float64{"1e-9": 1e-9})
	refuses(t, Positive, map[string]string{"0": "above 0", "-1": "above 0", "1e-200": "range", "1e200": "range"})
}

func TestTimes(t *testing.T) {
	seconds, minutes := Seconds(0.01, 15), Minutes(0.001, 1)
	reads(t, seconds, map[string]float64{"1.8": 1.8, "1.8s": 1.8, "1800ms": 1.8, "1800 MS": 1.8, "0.03min": 1.8, "10ms": 0.01, "15": 15})
	reads(t, minutes, map[string]float64{"0.05": 0.05, "0.05min": 0.05, "3s": 0.05, "3000ms": 0.05})
	refuses(t, seconds, map[string]string{"1800": "1800ms, or 1.8", "45.2": "milliseconds", "-1": "range", "9ms": "range", "1h": "number", "ms": "number"})
	refuses(t, minutes, map[string]string{"6": "6s, or 0.1"})
	for _, text := range []string{"1800s", "1e9", "0.001"} {
		if _, err := seconds.Parse(text); err == nil || strings.Contains(err.Error(), "looks like") {
			t.Errorf("%s is no number of milliseconds, but gives %v", text, err)
		}
	}
}

func TestSuffixGivesTheSameBitsAsThePlainNumber(t *testing.T) {
	for tenths := range 5000 {
		want, _ := strconv.ParseFloat(fmt.Sprintf("0.%04d", tenths), 64)
		if got, err := Seconds(0, 1).Parse(fmt.Sprintf("%d.%dms", tenths/10, tenths%10)); got != want {
			t.Fatalf("got %v, %v; want %v", got, err, want)
		}
	}
}

func TestList(t *testing.T) {
	kind, both := List(Seconds(0, 15)), []float64{0.25, 2}
	reads(t, kind, map[string][]float64{"2": {2}, "0.25,2": both, "250ms, 2": both, "[0.25, 2]": both, "0.25,2,": both})
	// A suffix belongs to one item alone.
	refuses(t, kind, map[string]string{"250,2000ms": "250ms", "": "number", "1,,2": "number", "1 2": "number", "1;2": "number"})
}

func TestByName(t *testing.T) {
	kind := ByName(Pair(Real.As("MEAN"), ":", Positive.As("SD"), func(mean, sd float64) [2]float64 { return [2]float64{mean, sd} }))
	want := []Named[[2]float64]{{"ve", [2]float64{-1, 2}}}
	reads(t, kind, map[string][]Named[[2]float64]{"ve=-1:2": want, "ve = -1 : 2": want})
	refuses(t, kind, map[string]string{"ve": "NAME=MEAN:SD", "ve=1": "MEAN:SD", "=1:2": "empty", "ve=x:2": `"x"`, "ve=1:0": "above 0"})
}

func TestOrMap(t *testing.T) {
	kind := OrMap(Seconds(0.1, 10))
	reads(t, kind, map[string]Field{
		"1.4": {Amount: Amount{Number: 1.4}}, "1400ms": {Amount: Amount{Number: 1.4}}, "1e0": {Amount: Amount{Number: 1}}, "2.": {Amount: Amount{Number: 2}},
		"t1.nii": {File: "t1.nii"}, "1400.nii": {File: "1400.nii"}, "./1": {File: "./1"}, "s": {File: "s"},
	})
	refuses(t, kind, map[string]string{"1400": "milliseconds", "1,4": "decimal point", "-1": "range", "": "empty"})
}
