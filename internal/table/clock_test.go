package table

import (
	"slices"
	"strings"
	"testing"
)

func TestTimesOfDay(t *testing.T) {
	for _, text := range []string{"10:14:55\n10:15:0.5\n", "Time\n\"10:14:55\"\n\n\"10:15:00.500\" # last", "10:14:55 10:15:00.5", "2024-03-01 10:14:55,2024-03-01T10:15:00.5Z"} {
		if got := parseClock(text); !slices.Equal(got, []float64{36895, 36900.5}) {
			t.Errorf("%q gives %v", text, got)
		}
	}
	if got := parseClock("10:14:55\n10:1x:00\n10:15:05"); got != nil {
		t.Errorf("a damaged line gives %v", got)
	}
	for _, c := range [][2][]float64{
		{{101450, 101455, 101500}, {36890, 36895, 36900}},
		{{101450, 101550, 101650}, {36890, 36950, 37010}},
		{{50, 55, 100, 105}, {50, 55, 60, 65}},
		{{0, 100, 200, 300}, nil},
		{{0, 5, 10, 30, 120}, nil},
		{{36840, 36850, 36860}, nil}, // seconds since midnight
	} {
		if got := PackedClock(c[0]); !slices.Equal(got, c[1]) {
			t.Errorf("%v gives %v", c[0], got)
		}
	}
}

func TestOneSpellingOfAName(t *testing.T) {
	_, site, err := frameColumns(t, "age,site\n1,Z\u00fcrich\n2,Zu\u0308rich\n3,Z\u00fcrich\u200b\n")
	if err != nil || len(slices.Compact(site.Cells)) != 1 || site.Typed[1] != "Zu\u0308rich" {
		t.Errorf("got %q, %v", site.Cells, err)
	}
	if !strings.Contains(GuessedEncoding(write(t, "1,Z\xfcrich")), "not UTF-8") || GuessedEncoding(write(t, "1,Zürich")) != "" {
		t.Error("the note is not of the guessed encoding alone")
	}
}
