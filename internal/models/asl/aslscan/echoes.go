package aslscan

import (
	"cmp"
	"encoding/json"
	"slices"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/asl"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
)

// echoTimes is a list, which run.json holds as a number if it has only one.
type echoTimes []float64

func (e echoTimes) MarshalJSON() ([]byte, error) {
	if len(e) == 1 {
		return json.Marshal(e[0])
	}
	return json.Marshal([]float64(e))
}

func (e *echoTimes) UnmarshalJSON(text []byte) error {
	if len(text) > 0 && text[0] != '[' {
		text = slices.Concat([]byte("["), text, []byte("]"))
	}
	return json.Unmarshal(text, (*[]float64)(e))
}

// first is the shortest, or 0.
func (e echoTimes) first() float64 { return slices.Min(append(slices.Clip(e), cmp.Or(e...))) }

var echoKind = option.Kind[echoTimes]{Placeholder: "SECONDS,...", Parse: func(text string) (echoTimes, error) {
	return option.List(option.Seconds(0, 1)).Parse(text)
}}

// echoesOf gives the echo time of each volume, or nil if those that are fitted all have one.
func (o *options) echoesOf(in *family.Acquisition, types []bids.VolumeType) (each []float64, err error) {
	te, stated := o.calibration.te, o.metadata.Get("EchoTime")
	if varies(stated, types) {
		err = family.Offer(te, stated)
	}
	n := len(te.Value)
	if err != nil || n < 2 {
		return nil, err
	}
	var fitted []int
	for t := range in.Volumes {
		if types == nil || isPerfusion(types[t]) {
			fitted = append(fitted, t)
		}
	}
	each = make([]float64, in.Volumes)
	place := func(k int) int { return k % n }
	switch {
	case n == in.Volumes:
		each = slices.Clone(te.Value)
	case len(fitted)%n != 0 || in.Inner != 0 && in.Inner != n && in.Volumes/in.Inner != n:
		return nil, fault.New("--te has %d echo times, which do not divide the %d volumes of %s", n, len(fitted), in.Path).Hint("give each echo once, or one for each volume")
	case in.Inner != 0 && in.Volumes/in.Inner == n:
		place = func(k int) int { return fitted[k] / in.Inner }
	case len(in.Parts) == n:
		place = func(k int) int {
			return slices.IndexFunc(in.Parts, func(p dataset.Part) bool { return slices.Contains(p.At, fitted[k]) })
		}
	}
	for k := 0; k < len(fitted) && n != in.Volumes; k++ {
		each[fitted[k]] = te.Value[place(k)]
	}
	in.Inner = 0
	return each, nil
}

// arrangeEchoes is arrange for a series that may have several echoes. Unless each volume has its own delay,
// the options describe the volumes of one echo.
func (o *options) arrangeEchoes(in *family.Acquisition, types []bids.VolumeType) (s series, err error) {
	if te := o.calibration.te.Value; in.Volumes == 0 && len(te) > 1 { // a simulation takes its length from one echo
		one, err := o.arrange(in, nil, nil)
		if err != nil {
			return s, err
		}
		in.Volumes = len(one.types) * len(te)
	}
	echoes, err := o.echoesOf(in, types)
	if err != nil {
		return s, err
	}
	if listed := len(o.delays().Value) == in.Volumes || len(o.listed.delays) == in.Volumes; echoes == nil || listed && !o.encoded() {
		return o.arrange(in, types, echoes)
	}
	if types == nil {
		s.types = make([]bids.VolumeType, in.Volumes)
	} else {
		s.types = slices.Clone(types)
	}
	var distinct []float64
	members := map[float64][]int{}
	for t, echo := range echoes {
		if types == nil || isPerfusion(types[t]) {
			if members[echo] = append(members[echo], t); len(members[echo]) == 1 {
				distinct = append(distinct, echo)
			}
		}
	}
	for _, echo := range distinct {
		if err := o.addEcho(in, &s, types, members[echo], echo); err != nil {
			return s, err
		}
	}
	slices.SortStableFunc(s.differences, func(a, b asl.Difference) int { return a.Terms[0].Volume - b.Terms[0].Volume })
	return s, nil
}

// addEcho arranges the volumes of one echo as if they were the whole series.
func (o *options) addEcho(in *family.Acquisition, s *series, types []bids.VolumeType, volumes []int, echo float64) error {
	var context []bids.VolumeType
	for i := 0; types != nil && i < len(volumes); i++ {
		context = append(context, types[volumes[i]])
	}
	one, scan := *in, *in.Metadata
	one.Metadata, scan.Volumes, scan.Path = &scan, len(volumes), "each echo of "+in.Path
	part, err := o.arrange(&one, context, nil)
	for i, kind := range part.types {
		s.types[volumes[i]] = kind
	}
	for _, d := range part.differences {
		terms := make([]models.Term, len(d.Terms))
		for i, term := range d.Terms {
			terms[i] = models.Term{Volume: volumes[term.Volume], Weight: term.Weight}
		}
		d.Terms, d.Echo = terms, echo
		s.differences = append(s.differences, d)
	}
	return err
}

// multiEcho reports whether the differences have several echo times.
func (s series) multiEcho() bool {
	return slices.ContainsFunc(s.differences, func(d asl.Difference) bool { return d.Echo != s.differences[0].Echo })
}
