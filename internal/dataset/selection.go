package dataset

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/spool"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Selection is the voxels of a scan that are to be fitted, and as much of their series as is held.
type Selection struct {
	*Scan
	Budget int64       // the bytes that the series may take if it is held whole
	Mask   voxel.Index // nil until something has chosen the voxels
	Brain  voxel.Index // from a segmentation, or nil; it is the mask if none is given
	// Focus, if it is not nil, is above 0 in the part of an unmasked image that matters, such as the brain.
	Focus []float32

	series, sample, survey *voxel.Series
}

// Select begins with all the voxels, and no limit on memory.
func (s *Scan) Select() *Selection { return &Selection{Scan: s, Budget: math.MaxInt64} }

// Restrict narrows the mask to where another is above 0. It must come before Index.
func (s *Selection) Restrict(mask []float32) error {
	if s.Mask == nil {
		s.Mask = voxel.All(len(mask))
	}
	s.Mask = slices.DeleteFunc(s.Mask, func(at int32) bool { return !(mask[at] > 0) })
	if len(s.Mask) == 0 {
		return fault.New("no voxel is left to fit").Hint("give a --mask instead")
	}
	return nil
}

// Index lists the voxels that are to be fitted: the mask's, or else those that are not all zero.
// If their series takes no more than Budget bytes it is read too, and held.
func (s *Selection) Index() (voxel.Index, error) {
	fits := func(voxels int) bool { return 4*int64(voxels)*int64(s.Volumes) <= s.Budget }
	if s.Mask == nil && !fits(s.Grid.Voxels()) {
		seen := make([]float32, s.Grid.Voxels())
		err := s.everyVolume(func(_ int, volume []float32) error {
			for at, x := range volume {
				if x != 0 {
					seen[at] = 1
				}
			}
			return nil
		})
		s.Mask = append(voxel.Index{}, voxel.Inside(seen)...)
		if err != nil {
			return nil, err
		}
	}
	if s.series == nil && fits(len(s.Mask)) && (s.Mask == nil || len(s.Mask) > 0) {
		series, err := s.read(s.Mask)
		if err != nil {
			return nil, err
		}
		s.series, s.Mask = series, series.Index
	}
	if len(s.Mask) == 0 {
		return nil, fault.New("--data: %s holds nothing but zeros", s.Path).Hint("check the step that made it")
	}
	return s.Mask, nil
}

// Held reports whether Index has read the whole series.
func (s *Selection) Held() bool { return s.series != nil }

// Sample gives about n of the voxels that are to be fitted, spread evenly. They are the same
// whichever part of the image this run fits.
func (s *Selection) Sample(n int) (*voxel.Series, error) {
	const most = 4000
	// An odd stride does not follow one column of the image.
	every := func(count, wanted int) func(int) bool { return func(v int) bool { return v%(count/wanted|1) == 0 } }
	index, err := s.Index()
	if err != nil {
		return nil, err
	}
	stride := len(index)/most | 1
	keep := every((len(index)+stride-1)/stride, n)
	if s.Held() {
		return s.patched(s.series.Subset(func(v int) bool { return v%stride == 0 && keep(v/stride) })), nil
	}
	if s.sample == nil { // one pass serves every size of sample
		if s.sample, err = s.read((&voxel.Series{Index: index}).Subset(every(len(index), most)).Index); err != nil {
			return nil, err
		}
	}
	return s.patched(s.sample.Subset(keep)), nil
}

// Survey gives enough voxels of the focus to judge each slice by. They are the same whichever part of
// the image this run fits. Excluded volumes are as they were measured.
func (s *Selection) Survey() (_ *voxel.Series, err error) {
	const most = 6000
	index, err := s.Index()
	if err != nil || s.survey != nil {
		return s.survey, err
	}
	var places voxel.Index
	for v, at := range index {
		if s.Focus == nil || s.Focus[at] > 0 {
			places = append(places, int32(v))
		}
	}
	if places == nil {
		places = voxel.All(len(index))
	}
	survey, picks := &voxel.Series{}, voxel.Index{}
	for i := 0; i < len(places); i += len(places)/most | 1 {
		picks, survey.Index = append(picks, places[i]), append(survey.Index, index[places[i]])
	}
	if !s.Held() {
		survey, err = s.read(survey.Index)
	}
	for t := 0; s.Held() && t < s.Volumes; t++ {
		survey.Volumes = append(survey.Volumes, picks.Gather(s.series.Volumes[t]))
	}
	s.survey = survey
	return survey, err
}

// FreeCopies frees what Hold and Survey took. A later pass reads the file, and gets the same values.
func (s *Selection) FreeCopies() { s.held, s.survey = nil, nil }

// InParts visits the voxels of Index from lo up to hi, at most size at a time. A part's memory is
// reused for the next. Where there are several parts of a series that is not held, the file is read
// once into a spool in the scratch folder, so the time stays proportional to the voxels.
func (s *Selection) InParts(lo, hi, size int, scratch string, visit func(*voxel.Series) error) (err error) {
	index := s.Mask[lo:hi]
	if !s.Held() && size >= len(index) {
		series, err := s.read(index)
		if err != nil {
			return err
		}
		return visit(series)
	}
	part := &voxel.Series{Volumes: make([][]float32, s.Volumes)}
	load := func(t, from, to int) error {
		part.Volumes[t] = s.series.Volumes[t][lo+from : lo+to]
		return nil
	}
	if !s.Held() {
		store, columns, err := s.spill(index, scratch)
		if err != nil {
			return err
		}
		defer func() { _ = store.Close() }() // the scratch folder goes as a whole
		load = func(t, from, to int) error {
			if part.Volumes[t] == nil {
				part.Volumes[t] = make([]float32, size)
			}
			part.Volumes[t] = part.Volumes[t][:to-from]
			return store.Get(columns[t], from, part.Volumes[t])
		}
	}
	for from := 0; from < len(index) && err == nil; from += size {
		to := min(from+size, len(index))
		for t := 0; t < s.Volumes && err == nil; t++ {
			err = load(t, from, to)
		}
		part.Index = index[from:to]
		if err == nil {
			err = visit(part)
		}
	}
	return err
}

func (s *Selection) spill(index voxel.Index, scratch string) (store *spool.Spool, columns []spool.Column, err error) {
	if store, err = spool.New(scratch); err != nil {
		return nil, nil, err
	}
	err = s.everyVolume(func(_ int, volume []float32) error {
		for v, at := range index { // in place, since at is never below v
			volume[v] = volume[at]
		}
		column, err := store.Put(volume[:len(index)])
		columns = append(columns, column)
		return err
	})
	if err != nil {
		_ = store.Close()
	}
	return store, columns, err
}
