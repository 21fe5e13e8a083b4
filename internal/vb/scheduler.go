package vb

import (
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/lanes"
)

// Loop is a step that each lane repeats until it is done. A further step leaves such a lane as it is.
type Loop struct {
	Step    *expr.Program
	Done    expr.Value
	Carried []lanes.Slot // hold all that a lane needs to go on in another batch
}

// Task is a batch in which a Loop runs.
type Task struct {
	*Batch
	// Collect takes the results of the active lanes that are done. It frees each, or begins it again.
	Collect func()
}

// Scheduler keeps the lanes busy although voxels need different numbers of steps. It steps a freshly
// loaded batch until most lanes are done, and moves the stragglers to a slow one, which runs only when it is full.
type Scheduler struct {
	Loop
	Fresh, Slow Task
}

// Run takes on the lanes that have been begun in the fresh batch, and leaves that free.
func (s *Scheduler) Run() {
	s.stepUntil(s.Fresh, lanes.Width/3)
	free := 0
	for lane, active := range s.Fresh.Active {
		if !active {
			continue
		}
		for s.Slow.Active[free] {
			if free++; free == lanes.Width {
				s.stepUntil(s.Slow, lanes.Width/2)
				free = 0
			}
		}
		s.Slow.Adopt(free, s.Fresh.Machine, lane, s.Carried)
		s.Slow.Voxels[free], s.Slow.Active[free] = s.Fresh.Voxels[lane], true
	}
}

// Flush finishes the stragglers.
func (s *Scheduler) Flush() {
	for slices.Contains(s.Slow.Active[:], true) {
		s.stepUntil(s.Slow, 0)
	}
}

// stepUntil steps until no more than so many lanes are running, and collects the others.
func (s *Scheduler) stepUntil(t Task, left int) {
	done := t.Vec(s.Done)
	for _, running := t.Count(done); running > left; _, running = t.Count(done) {
		t.Run(s.Step)
	}
	t.Collect()
}
