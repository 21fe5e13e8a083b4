package job

import (
	"runtime"
	"runtime/debug"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/host"
	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/sched"
)

const (
	// overhead is the memory that is not Go's heap: the program, its stacks, and the runtime's own.
	overhead = 20 << 20
	// gridBytes, for each voxel of the grid, covers the mask, a volume that is being read or
	// written, and its masked values.
	gridBytes = 20
	// ample is a limit beside which some tens of megabytes do not matter.
	ample = 1 << 30
	// smallestPass is the fewest voxels that are worth a pass.
	smallestPass = 256
)

// room is the memory of one job.
type room struct {
	limit  *option.Option[int64]
	bytes  int64 // the limit, or host.Unlimited
	fixed  int64 // of the heap, for the grid
	heap   int64 // what may be live at once; the rest is slack for the garbage collector
	before int64 // the runtime's limit until now
}

// memoryFlag is the option that limits a job's memory.
const memoryFlag = "max-memory"

// newRoom takes the limit from an option, or else from what the job has been given. It refuses one
// that cannot hold a volume of the grid.
func newRoom(memory *option.Option[int64], grid nifti.Grid) (*room, error) {
	if !memory.Given() {
		if bytes, source := host.Memory(); bytes != host.Unlimited {
			memory.Suggest(bytes, option.Source(source))
		}
	}
	r := &room{limit: memory, bytes: host.Unlimited, fixed: gridBytes * int64(grid.Voxels())}
	if memory.Known() {
		r.bytes = memory.Value
	}
	r.heap = (r.bytes - overhead) / 5 * 4
	if least := r.fixed + 4<<20; least > r.heap {
		return nil, r.tooSmall(least, "one volume of this image")
	}
	return r, nil
}

// enter tells the garbage collector how much it has, until release.
func (r *room) enter() {
	if r.bytes < ample {
		host.CoolHeap()
	}
	r.before = debug.SetMemoryLimit(min(debug.SetMemoryLimit(-1), (r.bytes-overhead)/10*9))
}

// limitMemory tells the garbage collector and the scan how much they have.
func (v *voxelwise) limitMemory(scan *input.Scan, threads int) (*room, error) {
	r, err := newRoom(v.memory, scan.Grid)
	if err != nil {
		return nil, err
	}
	scan.Budget = (r.heap - r.fixed) / 3 * 2
	if v.shard.Known() {
		scan.Budget = 0
	}
	if r.bytes >= ample {
		scan.ReadAhead(threads)
		host.WarmHeap()
	}
	r.enter()
	return r, nil
}

func (r *room) release() { debug.SetMemoryLimit(r.before) }

func (r *room) tooSmall(heap int64, what string) error {
	needed := (heap/4*5+overhead)>>20 + 1
	return fault.New("%s needs about %d MB, and the limit is %d MB (from %s)", what, needed, r.limit.Value>>20, r.limit.Source).
		Hint("allow the job more memory, with --max-memory %dM or more", needed)
}

// passSize is the number of voxels to fit at once. It may take threads away.
func (r *room) passSize(scan *input.Scan, voxels int, p plan, pool *sched.Pool) (int, error) {
	each := int64(p.voxelBytes)
	if !scan.Held() {
		each += 4 * int64(scan.Volumes)
	}
	free := func() int64 {
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return r.heap - int64(stats.HeapAlloc) - (gridBytes-4)*int64(scan.Grid.Voxels())
	}
	left, thread := free(), int64(max(p.threadBytes, 1))
	if each*int64(voxels)+thread*int64(pool.Threads) <= left {
		return voxels, nil
	}
	runtime.GC() // so that only what is live counts
	left = free()
	pool.Threads = int(max(1, min(int64(pool.Threads), left/2/thread)))
	left -= thread * int64(pool.Threads)
	size := int(min(left/each, int64(voxels)))
	switch {
	case size < voxels && p.coupled != "":
		return 0, r.tooSmall(r.heap-left+each*int64(voxels), p.coupled+" takes all voxels at once, so it")
	case size < min(voxels, smallestPass):
		return 0, r.tooSmall(r.heap-left+each*smallestPass, "this fit")
	}
	passes := (voxels + size - 1) / size
	return (voxels + passes - 1) / passes, nil
}

// writers is how many maps may be written at once.
func (r *room) writers(scan *input.Scan, threads int) int {
	each := 8*int64(scan.Grid.Voxels()) + 2<<20
	return int(max(1, min(int64(threads), r.heap/4/each)))
}
