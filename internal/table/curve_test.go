package table

import (
	"testing"

	"github.com/google/go-cmp/cmp"
)

func TestReadCurve(t *testing.T) {
	values := []float64{0, 4.5, 2}
	plain := func(unit TimeUnit) Curve { return Curve{nil, unit, values} }
	timed := func(unit TimeUnit) Curve { return Curve{[]float64{0, 1.5, 3}, unit, values} }
	const timeFirst, timeLast = "\n0,0\n1.5,4.5\n3,2\n", "\n0,0\n4.5,1.5\n2,3\n"
	const spaced = "\n0 0\n1.5 4.5\n3 2\n"
	for text, want := range map[string]Curve{
		"0\n4.5\n2":                                plain(UnknownUnit),
		"0 4.5 2":                                  plain(UnknownUnit),
		"Input curve\n0 4.5 2":                     plain(UnknownUnit),
		"AIF every 3 s\n0\n4,5\n2":                 plain(UnknownUnit),
		"Patient 12\naif\n0\n4.5\n2":               plain(UnknownUnit),
		"S\n0\n4.5\n2":                             plain(UnknownUnit),
		"frame,aif\n1,0\n2,4.5\n3,2":               plain(UnknownUnit),
		"time (min)\n0\n4.5\n2":                    plain(Minutes),
		"time (min)\n0,4.5,2":                      plain(Minutes),
		"# times in minutes\n0\n4.5\n2":            plain(Minutes),
		"t_ms 0 4.5 2":                             plain(Milliseconds),
		timeFirst:                                  timed(UnknownUnit),
		"x,y" + timeFirst:                          timed(UnknownUnit),
		"t,S" + timeFirst:                          timed(UnknownUnit),
		"# a 5 min scan" + timeFirst:               timed(UnknownUnit),
		"time (min),C(t)" + timeFirst:              timed(Minutes),
		"TimeMin,aif" + timeFirst:                  timed(Minutes),
		"time,aif\nmin,mM" + timeFirst:             timed(Minutes),
		"# time [ms], aif" + timeFirst:             timed(Milliseconds),
		"aif,time\nmM,-" + timeLast:                timed(UnknownUnit),
		"n,t,c\n-,min,mM\n0,0,0\n1,1.5,4.5\n2,3,2": timed(Minutes),
		"time (min)\n-\n0\n4.5\n2":                 plain(Minutes),
		"aif,t_s" + timeLast:                       timed(Seconds),
		"aif,seconds" + timeLast:                   timed(Seconds),
		"time course,Time" + timeLast:              timed(UnknownUnit),
		"time (min) aif (mM)" + spaced:             timed(Minutes),
		"time in min aif" + spaced:                 timed(Minutes),
		"scan time/s  plasma aif" + spaced:         timed(Seconds),
		"0 1.5 3\n0 4.5 2":                         timed(UnknownUnit),
		"aif;0;4,5;2\nZeit (s);0;1,5;3":            timed(Seconds),
		"n,t,c\n0,0,0\n1,1.5,4.5\n2,3,2":           timed(UnknownUnit),
	} {
		t.Run(text, func(t *testing.T) {
			got, err := ReadCurve(write(t, text))
			if err != nil {
				t.Fatal(err)
			}
			if diff := cmp.Diff(want, got); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestReadCurveRefuses(t *testing.T) {
	const body = "\n0 0\n1.5 4.5\n3 2\n"
	for text, cause := range map[string]string{
		"0 1\n2 2\n2 3":                "line 3: time 2 comes after 2",
		"c 1 2 3\nt 0 2 1":             "line 2: time 1 comes after 2",
		"0 1\n2 3":                     "in a row or in a column",
		"1 2 3\n4 5 6\n7 8 9":          "3 rows and 3 columns",
		"t,a,b\n0,1,2\n1,3,4":          "2 rows and 3 columns",
		"abc 1 2 3":                    `"abc" is not a number`,
		"time NaN 1 2":                 "is not a number",
		"time (h) aif" + body:          `"h" in "time (h)" is not a supported unit`,
		"t_s t_min" + body:             "look like times",
		"frame aif" + body:             `"frame" is not a time`,
		"All given in minutes." + body: `line 1: "minutes" may or may not be the unit`,
	} {
		t.Run(text, func(t *testing.T) {
			path := write(t, text)
			_, err := ReadCurve(path)
			wantRefusal(t, err, path, cause)
		})
	}
}
