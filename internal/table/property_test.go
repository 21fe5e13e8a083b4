package table

import (
	"flag"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/vbimage/vbimage/internal/fault"
)

// TestMain fixes the seed, which -rapid.seed still overrides.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// However a matrix is written, it is read back exactly or refused as ambiguous.
func TestNeverMisread(t *testing.T) {
	number := rapid.OneOf(
		rapid.Float64Range(-1e9, 1e9),
		rapid.Map(rapid.IntRange(-3, 30), func(n int) float64 { return float64(n) }),
		rapid.Map(rapid.IntRange(-9999, 9999), func(n int) float64 { return float64(n) / 1000 }),
	)
	rapid.Check(t, func(t *rapid.T) {
		pick := func(label string, options ...string) string { return rapid.SampledFrom(options).Draw(t, label) }
		rows, cols := rapid.IntRange(1, 5).Draw(t, "rows"), rapid.IntRange(1, 4).Draw(t, "cols")
		values := rapid.SliceOfN(number, rows*cols, rows*cols).Draw(t, "values")
		sep, mark := pick("separator", " ", "   ", "\t", ",", ", ", ";"), pick("mark", ".", ",")
		quote, end := pick("quote", "", `"`), pick("line end", "\n", "\r\n", "\n\n", " # note\n", sep+"\n")
		if mark == "," && sep[0] == ',' {
			quote = `"`
		}
		text := pick("preamble", "", "\ufeff", "# note\n", "The title of this table\n")
		for row := range slices.Chunk(values, cols) {
			var cells []string
			for _, value := range row {
				cells = append(cells, quote+strings.Replace(strconv.FormatFloat(value, 'g', -1, 64), ".", mark, 1)+quote)
			}
			text += strings.Join(cells, sep) + end
		}

		decoded, err := decode("input", []byte(text))
		if err != nil {
			t.Fatal(err)
		}
		got, err := parseMatrix("input", decoded)
		if err != nil {
			if mayBeAmbiguous := mark == "," || sep == "," || sep == ";"; !mayBeAmbiguous || !strings.Contains(err.Error(), " may ") {
				t.Fatalf("%q: %v", text, err)
			}
		} else if got.Cols != cols || !slices.Equal(got.Values, values) {
			t.Fatalf("%q was read as %v", text, got)
		}
	})
}

// Any bytes give a well-formed result or an error that the user can mend.
func FuzzRead(f *testing.F) {
	for _, c := range matrixCases {
		f.Add([]byte(c.text))
	}
	f.Add([]byte("time (s),0,1,2\naif,3,4,5\n"))
	f.Add([]byte("time\n23:59:58.5\n2024-03-02T00:00:01\n"))
	f.Add([]byte("# frame t_min aif\n1 0 1\n2 1 2\n"))
	f.Add([]byte("\xff\xfe1\x00\n\x00"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		succeeded := func(err error) bool {
			if err != nil && !fault.Is(err) {
				t.Fatal(err)
			}
			return err == nil
		}
		text, err := decode("input", raw)
		if !succeeded(err) {
			return
		}
		notFinite := func(v float64) bool { return math.IsNaN(v) || math.IsInf(v, 0) }
		if times := parseClock(text); slices.ContainsFunc(times, func(x float64) bool { return !(math.Abs(x-times[0]) <= day/2) }) {
			t.Fatalf("malformed times %v", times)
		}
		if m, err := parseMatrix("input", text); succeeded(err) {
			if len(m.Values) == 0 || len(m.Values) != m.Rows*m.Cols || slices.ContainsFunc(m.Values, notFinite) ||
				m.Names != nil && len(m.Names) != m.Cols {
				t.Fatalf("malformed matrix %+v", m)
			}
		}
		if c, err := parseCurve("input", text); succeeded(err) {
			if len(c.Values) == 0 || c.Times != nil && len(c.Times) != len(c.Values) || !slices.IsSorted(c.Times) {
				t.Fatalf("malformed curve %+v", c)
			}
		}
	})
}
