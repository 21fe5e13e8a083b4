package nifti

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/vbimage/vbimage/internal/testing/expect"
)

var smallGrid = NewGrid([3]int{4, 3, 2}, [3]float64{2, 2.5, 4})

// anySpec draws geometry that float32 holds exactly, so that it must come back unchanged.
func anySpec(t *rapid.T) Spec {
	draw := func(low, high float32) float64 { return float64(rapid.Float32Range(low, high).Draw(t, "number")) }
	spaces := rapid.SampledFrom([]Space{NoSpace, ScannerSpace, AlignedSpace, TalairachSpace, MNISpace, TemplateSpace})
	g := Grid{
		Unit:  rapid.SampledFrom([]Unit{UnknownUnit, Metre, Millimetre, Micrometre}).Draw(t, "unit"),
		QForm: QForm{Code: spaces.Draw(t, "qform"), QFac: rapid.SampledFrom([]float64{1, -1}).Draw(t, "qfac")},
		SForm: SForm{Code: spaces.Draw(t, "sform")},
	}
	for i := range 3 {
		g.Shape[i] = rapid.IntRange(1, 5).Draw(t, "length")
		g.Spacing[i], g.QForm.Quaternion[i], g.QForm.Offset[i] = draw(0.01, 10), draw(-0.57, 0.57), draw(-200, 200)
		g.SForm.Matrix[i] = [4]float64{draw(-5, 5), draw(-5, 5), draw(-5, 5), draw(-200, 200)}
	}
	spec := Spec{
		Grid:        g,
		Volumes:     rapid.IntRange(0, 3).Draw(t, "volumes"),
		Type:        rapid.SampledFrom([]Datatype{Float32, Uint8}).Draw(t, "type"),
		Intent:      rapid.SampledFrom([]Intent{NoIntent, SymmetricMatrix}).Draw(t, "intent"),
		Description: rapid.StringMatching(`[a-zé ]{0,39}`).Draw(t, "description"),
	}
	if spec.Volumes > 0 {
		spec.TimeStep = draw(0, 10)
	}
	return spec
}

func TestRoundTrip(t *testing.T) {
	w := NewWriter()
	specs := rapid.Custom(anySpec)
	for seed := range 200 {
		spec := specs.Example(seed)
		value := rapid.Map(rapid.Uint32(), math.Float32frombits)
		if spec.Type == Uint8 {
			value = rapid.Map(rapid.Uint8(), func(v uint8) float32 { return float32(v) })
		}
		count := spec.Grid.Voxels() * max(spec.Volumes, 1)
		series := rapid.SliceOfN(value, count, count).Example(seed)

		header, values, err := readAll(t, tempImage(t, written(t, w, spec, seed%2 == 0, from(series))))
		expect.NoError(t, err)
		want := Header{
			Grid: spec.Grid, Volumes: max(spec.Volumes, 1), TimeStep: spec.TimeStep, TimeUnitKnown: spec.TimeStep > 0,
			SliceAxis: -1, Intent: spec.Intent, Type: spec.Type, Description: spec.Description,
		}
		if header != want {
			t.Fatalf("seed %d:\n got %#v\nwant %#v", seed, header, want)
		}
		if !bytes.Equal(view[byte](values), view[byte](series)) {
			t.Fatalf("seed %d: got %v, want %v", seed, values, series)
		}
	}
}

func TestNonFiniteValuesSurvive(t *testing.T) {
	series := make([]float32, smallGrid.Voxels())
	copy(series, []float32{nan, float32(math.Inf(1)), float32(math.Inf(-1)), 1})
	_, values, err := readAll(t, tempImage(t, written(t, NewWriter(), Spec{Grid: smallGrid}, true, from(series))))
	expect.NoError(t, err)
	if !bytes.Equal(view[byte](values), view[byte](series)) {
		t.Errorf("got %v", values)
	}
}

func TestVersionFollowsTheLongestAxis(t *testing.T) {
	line := func(n int) Grid { return NewGrid([3]int{1, n, 1}, [3]float64{1, 1, 1}) }
	tests := []struct {
		spec Spec
		size uint32
	}{
		{Spec{Grid: line(32767)}, 348},
		{Spec{Grid: line(32768)}, 540},
		{Spec{Grid: line(1), Volumes: 32768}, 540},
	}
	for _, tt := range tests {
		content := written(t, NewWriter(), tt.spec, false, zeros)
		h, _, err := readAll(t, tempImage(t, content))
		expect.NoError(t, err)
		if size := binary.LittleEndian.Uint32(content); size != tt.size || h.Grid != tt.spec.Grid || h.Volumes != max(tt.spec.Volumes, 1) {
			t.Errorf("%+v: header of %d bytes, %+v", tt.spec, size, h)
		}
	}
}

func TestReusedWriterWritesTheSameSingleMember(t *testing.T) {
	spec, fill := Spec{Grid: brainGrid, Volumes: 2}, from(noisyMaps(brainGrid, 2, true))
	want := written(t, NewWriter(), spec, true, fill)

	w := NewWriter()
	written(t, w, Spec{Grid: smallGrid, Type: Uint8}, true, zeros)
	failure := errors.New("failure")
	err := w.Write(io.Discard, spec, true, func(volume int, values []float32) error {
		if slices.Min(values) != 0 || slices.Max(values) != 0 {
			t.Errorf("volume %d is not zeroed", volume)
		}
		if volume == 1 {
			return failure
		}
		return fill(1, values)
	})
	if !errors.Is(err, failure) {
		t.Errorf("got %v, want the error of fill", err)
	}
	if !bytes.Equal(written(t, w, spec, true, fill), want) {
		t.Error("the bytes depend on what was written before")
	}

	compressed := bytes.NewReader(want)
	member, err := gzip.NewReader(compressed)
	expect.NoError(t, err)
	member.Multistream(false)
	plain, err := io.ReadAll(member)
	expect.NoError(t, err)
	if compressed.Len() != 0 || !bytes.Equal(plain, written(t, w, spec, false, fill)) {
		t.Error("the first member is not the whole image")
	}
}

func TestLongDescriptionIsCutBetweenCharacters(t *testing.T) {
	spec := Spec{Grid: smallGrid, Description: strings.Repeat("é", 50)}
	h, _, err := readAll(t, tempImage(t, written(t, NewWriter(), spec, false, zeros)))
	expect.NoError(t, err)
	if h.Description != strings.Repeat("é", 39) {
		t.Errorf("got %q", h.Description)
	}
}

func TestWriteRefuses(t *testing.T) {
	tests := map[string]struct {
		spec  Spec
		value float32
	}{
		"no grid":          {spec: Spec{}},
		"huge grid":        {spec: Spec{Grid: NewGrid([3]int{1 << 30, 1 << 30, 1 << 30}, smallGrid.Spacing)}},
		"no voxel size":    {spec: Spec{Grid: Grid{Shape: smallGrid.Shape}}},
		"negative volumes": {spec: Spec{Grid: smallGrid, Volumes: -1}},
		"int16":            {spec: Spec{Grid: smallGrid, Type: Int16}},
		"unknown type":     {spec: Spec{Grid: smallGrid, Type: 99}},
		"time step NaN":    {spec: Spec{Grid: smallGrid, TimeStep: math.NaN()}},
		"other intent":     {spec: Spec{Grid: smallGrid, Intent: 3}},
		"uint8 256":        {Spec{Grid: smallGrid, Type: Uint8}, 256},
		"uint8 -1":         {Spec{Grid: smallGrid, Type: Uint8}, -1},
		"uint8 0.5":        {Spec{Grid: smallGrid, Type: Uint8}, 0.5},
		"uint8 NaN":        {Spec{Grid: smallGrid, Type: Uint8}, nan},
	}
	for name, tt := range tests {
		if err := NewWriter().Write(io.Discard, tt.spec, false, from([]float32{tt.value})); err == nil {
			t.Errorf("%s: no error", name)
		}
	}
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, io.ErrShortWrite }

func TestWriteReportsAFullDisk(t *testing.T) {
	for _, grid := range []Grid{smallGrid, brainGrid} {
		for _, compress := range []bool{false, true} {
			err := NewWriter().Write(fullDisk{}, Spec{Grid: grid}, compress, from(noisyMaps(grid, 1, false)))
			if !errors.Is(err, io.ErrShortWrite) {
				t.Errorf("%v, compress %v: got %v", grid, compress, err)
			}
		}
	}
}
