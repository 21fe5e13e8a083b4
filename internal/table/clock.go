package table

import (
	"math"
	"slices"
	"strings"
	"time"
)

const day = 24 * 60 * 60

// Clock reads times of day, such as 10:14:05.5 or 2024-03-01T10:14:05, as seconds from the first
// one's midnight. It gives nil unless all are such.
func Clock(texts []string) (seconds []float64) {
	for _, text := range texts {
		t, err := time.Parse("15:4:5", strings.TrimSuffix(text[strings.LastIndexAny(text, "T ")+1:], "Z"))
		if err != nil {
			return nil
		}
		seconds = append(seconds, float64(3600*t.Hour()+60*t.Minute()+t.Second())+float64(t.Nanosecond())/1e9)
	}
	return pastMidnight(seconds)
}

func pastMidnight(seconds []float64) []float64 {
	for i := range seconds {
		if seconds[i] < seconds[0]-day/2 {
			seconds[i] += day
		} else if seconds[i] > seconds[0]+day/2 {
			seconds[i] -= day
		}
	}
	return seconds
}

// ReadClock reads a file with a time of day on each line, below any heading. It gives nil for any other.
func ReadClock(path string) ([]float64, error) {
	text, err := ReadText(path)
	if err != nil {
		return nil, err
	}
	return parseClock(text), nil
}

func parseClock(text string) []float64 {
	var cells []string
	for line := range strings.Lines(text) {
		content, _ := cutComment(line)
		words := strings.FieldsFunc(content, func(r rune) bool { return strings.ContainsRune(",;\t\r\n \"'\u00a0", r) })
		times := slices.DeleteFunc(slices.Clone(words), func(word string) bool { return Clock([]string{word}) == nil })
		if cells != nil && len(words) > 0 && len(times) == 0 {
			return nil
		}
		cells = append(cells, times...)
	}
	return Clock(cells)
}

// PackedClock is Clock for DICOM's numbers, such as 101405.5. It gives nil unless that reading is
// possible, and spaces the times at least as evenly as seconds would be.
func PackedClock(values []float64) (seconds []float64) {
	for _, x := range values {
		h, m, s := math.Floor(x/1e4), math.Mod(math.Floor(x/100), 100), math.Mod(x, 100)
		if !(0 <= h && h < 24 && m < 60 && s < 60) {
			return nil
		}
		seconds = append(seconds, 3600*h+60*m+s)
	}
	if len(values) < 3 {
		return nil
	}
	// Numbers that begin below one o'clock are far more often seconds, so they need better evidence.
	packed, plain := unevenness(pastMidnight(seconds)), unevenness(values)
	if values[0] >= 1e4 && packed <= plain+1e-6 || packed < 0.1 && plain > 0.3 {
		return seconds
	}
	return nil
}

// unevenness is the range of the steps between times, over the largest.
func unevenness(times []float64) float64 {
	steps := make([]float64, len(times)-1)
	for i := range steps {
		steps[i] = math.Abs(times[i+1] - times[i])
	}
	return 1 - slices.Min(steps)/slices.Max(steps)
}
