package table

import (
	"slices"
	"strings"
)

// TimeUnit is the unit that a header gives for times.
type TimeUnit int

// The units that a header can name.
const (
	UnknownUnit TimeUnit = iota
	Milliseconds
	Seconds
	Minutes
)

func (u TimeUnit) String() string {
	return [...]string{"unknown", "ms", "s", "min"}[u]
}

// Seconds is the length of the unit. Times without one are seconds.
func (u TimeUnit) Seconds() float64 { return [...]float64{1, 1e-3, 1, 60}[u] }

var (
	unitWords = map[string]TimeUnit{
		"ms": Milliseconds, "msec": Milliseconds, "msecs": Milliseconds,
		"millisecond": Milliseconds, "milliseconds": Milliseconds,
		"s": Seconds, "sec": Seconds, "secs": Seconds, "second": Seconds, "seconds": Seconds,
		"sek": Seconds, "sekunden": Seconds, "secondes": Seconds, "segundos": Seconds,
		"min": Minutes, "mins": Minutes, "minute": Minutes, "minutes": Minutes,
		"minuten": Minutes, "minutos": Minutes, "mn": Minutes,
	}
	// Times in these units would be wrong in whichever unit the caller assumed.
	otherUnitWords = []string{"h", "hr", "hrs", "hour", "hours", "day", "days", "m", "us", "µs", "μs", "microseconds", "frames"}
	timeWords      = []string{"time", "times", "timepoint", "timepoints", "timestamp", "zeit", "temps", "tiempo", "tempo", "tijd"}
	counterWords   = []string{"frame", "index", "volume", "vol", "dynamic", "sample", "row", "id", "n", "no", "nr", "number"}

	camelHump   = pattern(`(\p{Ll}|^T)(\p{Lu}\p{Ll})`)
	wordPattern = pattern(`\d[\d.,]* ?\pL*|\pL[\pL\d]*`)
)

// words splits "timeMin" and "time_min" alike. A quantity such as "3 s" stays one word, since
// it does not give the unit of a column.
func words(text string) []string {
	return wordPattern().FindAllString(strings.ToLower(camelHump().ReplaceAllString(text, "$1 $2")), -1)
}

// rank is how surely a name marks the time column. The higher of two wins, so that "S" is the
// signal beside "t", and "time course" is the curve beside "time".
type rank int

const (
	notTime rank = iota
	unitAlone
	mentionsTime
	namesTime
)

func timeRank(name string) rank {
	all := words(name)
	rest := slices.DeleteFunc(slices.Clone(all), func(word string) bool {
		return word == "in" || unitWords[word] != UnknownUnit || slices.Contains(otherUnitWords, word)
	})
	isTime := func(word string) bool { return slices.Contains(timeWords, word) }
	switch {
	case len(all) == 0:
		return notTime
	case all[0] != "t" && !slices.ContainsFunc(all, isTime): // a later t is as in "C(t)"
		// A capital S alone is a signal, and M a magnetisation.
		if len(rest) == 0 && name != "S" && name != "M" {
			return unitAlone
		}
		return notTime
	case len(rest) == 1:
		return namesTime
	default:
		return mentionsTime
	}
}

// findUnit returns the first word that is a unit of time, supported or not.
func findUnit(text string) (word string, found bool) {
	for _, word := range words(text) {
		if unitWords[word] != UnknownUnit || slices.Contains(otherUnitWords, word) {
			return word, true
		}
	}
	return "", false
}

// isCounter recognises names such as "frame" and "Volume no.".
func isCounter(name string) bool {
	all := words(name)
	return len(all) > 0 && !slices.ContainsFunc(all, func(word string) bool { return !slices.Contains(counterWords, word) })
}
