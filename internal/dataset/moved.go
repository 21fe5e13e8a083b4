package dataset

import (
	"context"
	"sync"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/register"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Hold keeps the whole series in memory for the passes to come, if it takes no more than some bytes.
// It returns the bytes that it took.
func (s *Scan) Hold(bytes int64) (int64, error) {
	size := 4 * int64(s.Grid.Voxels()) * int64(s.Volumes)
	if size > bytes {
		return 0, nil
	}
	series, err := s.read(voxel.All(s.Grid.Voxels()))
	if err == nil {
		s.held = series.Volumes
	}
	return size, err
}

// Concurrently shows each volume to one of several visitors, each on a thread of its own.
func (s *Scan) Concurrently(pool sched.Pool, label string, newVisitor func() func(t int, volume []float32)) error {
	each := func(next func(t int, room *[]float32) (int, []float32, error)) error {
		return pool.Run(s.ctx, sched.Job{Label: label, Items: s.Volumes, Block: 1, NewWorker: func() sched.Worker {
			var room []float32
			visit := newVisitor()
			return sched.Func(func(item, _ int) error {
				t, volume, err := next(item, &room)
				if err == nil {
					visit(t, volume)
				}
				return err
			})
		}})
	}
	if s.held != nil {
		return each(func(t int, _ *[]float32) (int, []float32, error) { return t, s.held[t], nil })
	}
	return s.pass(func(reader voxel.Source, _ func()) (failure error) {
		var turn sync.Mutex
		t := -1
		return each(func(_ int, room *[]float32) (int, []float32, error) {
			turn.Lock()
			defer turn.Unlock()
			if *room == nil {
				*room = make([]float32, s.Grid.Voxels())
			}
			if t++; failure == nil {
				failure = fault.First(context.Cause(s.ctx), reader.ReadVolume(*room))
			}
			return t, *room, failure
		})
	})
}

// Move has every later pass resample each volume, unless its motion is the identity.
func (s *Scan) Move(pool sched.Pool, motions []image.Affine) error {
	s.motions = motions
	if s.held == nil {
		return nil
	}
	return s.Concurrently(pool, "resampling", func() func(int, []float32) { return s.newMover() })
}

func (s *Scan) newMover() func(t int, volume []float32) {
	resampler := register.NewResampler(s.Grid.Space())
	return func(t int, volume []float32) {
		if s.motions[t] != image.Identity {
			resampler.Resample(volume, s.motions[t])
		}
	}
}

// counted is a source that is told which volume is next.
type counted struct {
	t    int
	read func(t int, dst []float32) error
}

func (c *counted) ReadVolume(dst []float32) error {
	c.t++
	return c.read(c.t-1, dst)
}

func (s *Scan) fromMemory() voxel.Source {
	return &counted{read: func(t int, dst []float32) error {
		copy(dst, s.held[t])
		return nil
	}}
}

func (s *Scan) moved(source voxel.Source) voxel.Source {
	if s.motions == nil {
		return source
	}
	move := s.newMover()
	return &counted{read: func(t int, dst []float32) error {
		err := source.ReadVolume(dst)
		if err == nil {
			move(t, dst)
		}
		return err
	}}
}
