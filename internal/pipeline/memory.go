package pipeline

import (
	"runtime"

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
	// GridBytes, for each voxel of the grid, covers the mask, a volume that is being read or
	// written, and its masked values.
	GridBytes = 20
	// ample is a limit beside which some tens of megabytes do not matter.
	ample = 1 << 30
	// smallestPass is the fewest voxels that are worth a pass.
	smallestPass = 256
)

// MemoryBudget is the memory of one job.
type MemoryBudget struct {
	source  option.Source // of the limit
	bytes   int64         // the limit, or host.Unlimited
	voxels  int64         // of the grid
	heap    int64         // what may be live at once; the rest is slack for the garbage collector
	foreign int64         // the heap of a program that calls the job
	release func()
}

// NewBudget takes the limit from an option, or else from what the job has been given. It refuses one
// that cannot hold a volume of the grid.
func NewBudget(memory *option.Option[int64], grid nifti.Grid) (*MemoryBudget, error) {
	return NewBudgetFor(memory, grid.Shape, "one volume of this image", GridBytes, 0)
}

// NewBudgetFor is NewBudget followed by Require.
func NewBudgetFor(memory *option.Option[int64], shape [3]int, what string, perVoxel, more int64) (*MemoryBudget, error) {
	if !memory.Given() {
		if bytes, source := host.Memory(); bytes != host.Unlimited {
			memory.Suggest(bytes, option.Source(source))
		}
	}
	b := &MemoryBudget{source: host.Ulimit, bytes: host.AddressSpace(), voxels: int64(nifti.Grid{Shape: shape}.Voxels())}
	if memory.Known() && memory.Value <= b.bytes {
		b.bytes, b.source = memory.Value, memory.Source
	}
	b.heap = (b.bytes - overhead) / 5 * 4
	if err := b.Require(what, perVoxel, more); err != nil {
		return nil, err
	}
	return b, nil
}

// Enter tells the garbage collector how much it has, until Release.
func (b *MemoryBudget) Enter() {
	b.foreign, b.release = host.LimitHeap((b.bytes - overhead) / 10 * 9)
}

// Release gives the runtime its earlier limit back.
func (b *MemoryBudget) Release() { b.release() }

// forSeries is what the series may take if it is held whole. A third is left for its maps.
func (b *MemoryBudget) forSeries() int64 { return (b.heap - GridBytes*b.voxels) / 3 * 2 }

func (b *MemoryBudget) tooSmall(heap int64, what string) error {
	needed := (heap/4*5+overhead)>>20 + 1
	refusal := fault.New("%s needs about %d MB, and the limit is %d MB (from %s)", what, needed, b.bytes>>20, b.source)
	switch b.source {
	case host.Ulimit:
		const reserved = 1500 // megabytes of address space that the runtime takes if it can, and never uses
		return refusal.Hint("raise the limit, with ulimit -v %d or more", (2*needed+reserved)<<10)
	case option.Flag:
		return refusal.Hint("allow the job more memory, with --max-memory %dM or more", needed)
	}
	return refusal.Hint("ask for a job with more memory; --max-memory %dM overrides the limit, if that much is free", needed)
}

// Require refuses work that would not fit. It takes some bytes for each voxel of the grid, and some more.
func (b *MemoryBudget) Require(what string, perVoxel, more int64) error {
	if heap := perVoxel*b.voxels + more + 4<<20; heap > b.heap {
		return b.tooSmall(heap, what)
	}
	return nil
}

// requireMore is Require for some bytes beside all that is live.
func (b *MemoryBudget) requireMore(what string, bytes int64) error {
	runtime.GC()
	return b.Require(what, GridBytes, bytes+max(host.Heap()-b.foreign, 0))
}

// Bytes is the limit.
func (b *MemoryBudget) Bytes() int64 { return b.bytes }

// passSize is the number of voxels to fit at once. It may take threads away.
func (b *MemoryBudget) passSize(in *family.Input, voxels int, coupled string, s Solver, pool *sched.Pool) (int, error) {
	each := int64(s.VoxelBytes)
	if !in.Held() {
		each += 4 * int64(in.Volumes)
	}
	free := func() int64 { return b.heap - max(host.Heap()-b.foreign, 0) - (GridBytes-4)*b.voxels }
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
		return 0, b.tooSmall(b.heap-left+each*int64(voxels), coupled+" takes all voxels at once, so it")
	case size < min(voxels, smallestPass):
		return 0, b.tooSmall(b.heap-left+each*smallestPass, "this fit")
	}
	passes := (voxels + size - 1) / size
	return (voxels + passes - 1) / passes, nil
}

// Writers is how many maps may be written at once.
func (b *MemoryBudget) Writers(threads int) int {
	each := 8*b.voxels + 2<<20
	return int(max(1, min(int64(threads), b.heap/4/each)))
}
