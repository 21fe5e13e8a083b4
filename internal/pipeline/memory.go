package pipeline

import (
	"runtime"
	"runtime/debug"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/host"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/sched"
)

const (
	// overhead is the memory that is not Go's heap: the program, its stacks, and the runtime's own.
	overhead = 20 << 20
	// gridBytes, for each voxel of the grid, covers the mask, a volume that is being read or
	// written, and its masked values.
	GridBytes = 20
	// ample is a limit beside which some tens of megabytes do not matter.
	ample = 1 << 30
	// smallestPass is the fewest voxels that are worth a pass.
	smallestPass = 256
)

// Room is the memory of one job.
type Room struct {
	limit  *option.Option[int64]
	bytes  int64 // the limit, or host.Unlimited
	voxels int64 // of the grid
	heap   int64 // what may be live at once; the rest is slack for the garbage collector
	before int64 // the runtime's limit until now
}

// NewRoom takes the limit from an option, or else from what the job has been given. It refuses one
// that cannot hold a volume of the grid.
func NewRoom(memory *option.Option[int64], grid nifti.Grid) (*Room, error) {
	if !memory.Given() {
		if bytes, source := host.Memory(); bytes != host.Unlimited {
			memory.Suggest(bytes, option.Source(source))
		}
	}
	r := &Room{limit: memory, bytes: host.Unlimited, voxels: int64(grid.Voxels())}
	if memory.Known() {
		r.bytes = memory.Value
	}
	r.heap = (r.bytes - overhead) / 5 * 4
	if least := GridBytes*r.voxels + 4<<20; least > r.heap {
		return nil, r.tooSmall(least, "one volume of this image")
	}
	return r, nil
}

// Enter tells the garbage collector how much it has, until Release.
func (r *Room) Enter() {
	r.before = debug.SetMemoryLimit(min(debug.SetMemoryLimit(-1), (r.bytes-overhead)/10*9))
}

// Release gives the runtime its earlier limit back.
func (r *Room) Release() { debug.SetMemoryLimit(r.before) }

// forSeries is what the series may take if it is held whole. A third is left for its maps.
func (r *Room) forSeries() int64 { return (r.heap - GridBytes*r.voxels) / 3 * 2 }

func (r *Room) tooSmall(heap int64, what string) error {
	needed := (heap/4*5+overhead)>>20 + 1
	return fault.New("%s needs about %d MB, and the limit is %d MB (from %s)", what, needed, r.limit.Value>>20, r.limit.Source).
		Hint("allow the job more memory, with --max-memory %dM or more", needed)
}

// passSize is the number of voxels to fit at once. It may take threads away.
func (r *Room) passSize(in *family.Input, voxels int, coupled string, s Solver, pool *sched.Pool) (int, error) {
	each := int64(s.VoxelBytes)
	if !in.Held() {
		each += 4 * int64(in.Volumes)
	}
	free := func() int64 {
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return r.heap - int64(stats.HeapAlloc) - (GridBytes-4)*r.voxels
	}
	left, thread := free(), int64(max(s.ThreadBytes, 1))
	if each*int64(voxels)+thread*int64(pool.Threads) <= left {
		return voxels, nil
	}
	runtime.GC() // so that only what is live counts
	left = free()
	pool.Threads = int(max(1, min(int64(pool.Threads), left/2/thread)))
	left -= thread * int64(pool.Threads)
	size := int(min(left/each, int64(voxels)))
	switch {
	case size < voxels && coupled != "":
		return 0, r.tooSmall(r.heap-left+each*int64(voxels), coupled+" takes all voxels at once, so it")
	case size < min(voxels, smallestPass):
		return 0, r.tooSmall(r.heap-left+each*smallestPass, "this fit")
	}
	passes := (voxels + size - 1) / size
	return (voxels + passes - 1) / passes, nil
}

// Writers is how many maps may be written at once.
func (r *Room) Writers(threads int) int {
	each := 8*r.voxels + 2<<20
	return int(max(1, min(int64(threads), r.heap/4/each)))
}
