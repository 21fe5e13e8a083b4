// Package expect has the checks that many tests share. Unlike testkit it does not import the
// command, so the tests inside any package can use it.
package expect

import (
	"math"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/fault"
)

// NoError ends the test at an error.
func NoError(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Refusal checks that an error is the user's to mend, and says all of the phrases.
func Refusal(t testing.TB, err error, phrases ...string) {
	t.Helper()
	if !fault.Is(err) {
		t.Fatalf("got %v, want a refusal that says %q", err, phrases)
	}
	for _, phrase := range phrases {
		if !strings.Contains(err.Error(), phrase) {
			t.Errorf("got %v, want a refusal that says %q", err, phrase)
		}
	}
}

// Near checks a number, and fails for NaN.
func Near(t testing.TB, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s = %.12g, want %.12g ± %.2g", what, got, want, tolerance)
	}
}
