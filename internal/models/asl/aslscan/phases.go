package aslscan

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/asl"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
)

// cycle makes a measurement of each volume of a multiphase series, in which the phase changes fastest.
func (o seriesOptions) cycle(in *family.Acquisition, context []bids.VolumeType) (s series, err error) {
	const fewest, most = 4, 64
	phases := o.phases.Value
	if n := phases[0]; len(phases) == 1 && n == math.Floor(n) && fewest <= n && n <= most {
		phases = floats.Span(make([]float64, int(n)), 0, 360-360/n)
	}
	if len(phases) < fewest || o.labeling.Value == asl.PASL {
		return s, fault.New("--phases needs pCASL with at least %d phases", fewest).Hint("give their number, or each in degrees")
	}
	volumes, order, err := o.blocks(in, context, &s, len(phases))
	durations, wrong := option.Spread(o.tau, len(o.delays().Value), "delays")
	err = fault.First(err, wrong)
	for i := 0; i < len(volumes) && err == nil; i++ {
		d := asl.Difference{Terms: []models.Term{{Volume: volumes[i], Weight: 1}}}
		d.Timing, err = o.timing(o.delays().Value[order[i/len(phases)]], durations[order[i/len(phases)]])
		d.Phase = phases[i%len(phases)]
		s.differences = append(s.differences, d)
	}
	return s, err
}

// blocks lists the volumes of a series that is encoded in blocks of some size, and the delay of each block.
func (o seriesOptions) blocks(in *family.Acquisition, context []bids.VolumeType, s *series, size int) (encoded, order []int, err error) {
	if s.types = context; context == nil {
		n, err := o.length(in, size)
		if err != nil {
			return nil, nil, err
		}
		s.types = slices.Repeat([]bids.VolumeType{bids.Unknown}, n)
	}
	for t, kind := range s.types {
		if isPerfusion(kind) || kind == bids.Unknown {
			encoded, s.types[t] = append(encoded, t), bids.Unknown
		}
	}
	has := fmt.Sprintf("%s has %d encoded volumes, which make %.4g blocks of %d", in.Path, len(encoded), float64(len(encoded))/float64(size), size)
	if len(encoded)%size != 0 {
		return nil, nil, fault.New("%s", has).Hint("check --hadamard or --phases, and mark any M0 volume in a --context file")
	}
	order, err = o.order(has, len(encoded)/size, len(encoded)/size, &series{})
	return encoded, order, err
}
