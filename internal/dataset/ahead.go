package dataset

import (
	"github.com/vbimage/vbimage/internal/host"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/sched"
)

// aheadValues is about what one core inflates while another reads the mask and builds the model.
const aheadValues = 1 << 20

// ReadAhead begins the first pass, and lets every pass use some cores. Inflating is most of a short
// run, so that ends as much sooner as it begins. What goes wrong is reported by the pass.
func (s *Scan) ReadAhead(cores int) {
	if s.reader == nil || s.passes > 0 || s.ahead != nil {
		return
	}
	s.cores = cores
	s.reader.UseCores(cores)
	voxels := s.Grid.Voxels()
	volumes := min(s.Volumes, aheadValues/voxels)
	h := &readAhead{reader: s.reader, ready: make(chan []float32, volumes)}
	room := host.HugePages(volumes * voxels)
	go func() {
		defer close(h.ready)
		h.err = sched.Guard(func() error {
			for ; len(room) > 0; room = room[voxels:] {
				if err := h.reader.ReadVolume(room[:voxels]); err != nil {
					return err
				}
				h.ready <- room[:voxels]
			}
			return nil
		})
	}()
	s.ahead = h
}

// readAhead is a reader whose first volumes are read in the background.
type readAhead struct {
	reader *nifti.Reader
	ready  chan []float32
	err    error // set before ready is closed
}

// ReadVolume gives the volumes that were read ahead, and then the rest.
func (h *readAhead) ReadVolume(dst []float32) error {
	if volume, ok := <-h.ready; ok {
		copy(dst, volume)
		return nil
	}
	if h.err != nil {
		return h.err
	}
	return h.reader.ReadVolume(dst)
}
