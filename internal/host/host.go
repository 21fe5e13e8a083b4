// Package host finds how many threads and how much memory a job may use. On a cluster that is far
// less than the node has.
package host

import (
	"io/fs"
	"math"
	"os"
	"path"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"
)

// Unlimited is the memory of a system that states no limit.
const Unlimited = math.MaxInt64

// system is where the limits are read from.
type system struct {
	root   fs.FS
	getenv func(string) string
}

func current() system { return system{os.DirFS("/"), os.Getenv} }

func number(text string) (int64, bool) {
	n, err := strconv.ParseInt(strings.TrimSpace(text), 10, 64)
	return n, err == nil && n > 0
}

// Threads is the number of cores that the job has been given. The Go runtime knows the affinity
// mask and the cgroup's quota; Slurm need not enforce either.
func Threads() int { return current().threads(runtime.GOMAXPROCS(0)) }

func (s system) threads(available int) int {
	if cpus, ok := s.slurmCPUs(); ok {
		return int(min(cpus, int64(available)))
	}
	return available
}

func (s system) slurmCPUs() (int64, bool) {
	if cpus, ok := number(s.getenv("SLURM_CPUS_PER_TASK")); ok {
		return cpus, true
	}
	return number(s.getenv("SLURM_CPUS_ON_NODE"))
}

// Memory is the tightest limit on the job, in bytes, and what sets it.
func Memory() (bytes int64, source string) { return current().memory() }

func (s system) memory() (bytes int64, source string) {
	bytes = Unlimited
	lower := func(limit int64, by string) {
		if limit < bytes {
			bytes, source = limit, by
		}
	}
	if kilobytes, ok := s.field("proc/meminfo", "MemTotal:"); ok {
		lower(kilobytes<<10/4*3, "three quarters of the machine's memory")
	}
	if megabytes, ok := number(s.getenv("SLURM_MEM_PER_NODE")); ok {
		lower(megabytes<<20, "SLURM_MEM_PER_NODE")
	} else if megabytes, ok := number(s.getenv("SLURM_MEM_PER_CPU")); ok {
		cpus, _ := s.slurmCPUs()
		lower(megabytes<<20*max(cpus, 1), "SLURM_MEM_PER_CPU")
	}
	lower(s.cgroupLimit(), "cgroup")
	lower(s.addressSpace(), Ulimit)
	return bytes, source
}

// Ulimit is the source of a limit that no option can lift: beyond it, the Go runtime crashes.
const Ulimit = "ulimit -v"

// AddressSpace is the memory that Ulimit leaves. Each further byte needs two of that limit.
func AddressSpace() int64 { return current().addressSpace() }

func (s system) addressSpace() int64 {
	limit, ok := s.field("proc/self/limits", "Max address space")
	if !ok {
		return Unlimited
	}
	// The runtime has reserved much address space already, and takes more in large pieces.
	used, _ := s.field("proc/self/status", "VmSize:")
	return max(0, limit-used<<10)/2 + 32<<20
}

func (s system) read(file string) string {
	text, _ := fs.ReadFile(s.root, file) // a file that is not there sets no limit
	return string(text)
}

// field is the number after a label at the start of a line.
func (s system) field(file, label string) (int64, bool) {
	for line := range strings.Lines(s.read(file)) {
		if rest, ok := strings.CutPrefix(line, label); ok {
			return number(append(strings.Fields(rest), "")[0])
		}
	}
	return 0, false
}

// cgroupLimit is the least of the limits of the process's group and those above it, in cgroups v1 or v2.
func (s system) cgroupLimit() int64 {
	least := int64(Unlimited)
	for line := range strings.Lines(s.read("proc/self/cgroup")) {
		parts := strings.SplitN(strings.TrimSpace(line), ":", 3)
		if len(parts) < 3 || parts[1] != "" && !strings.Contains(parts[1], "memory") {
			continue
		}
		mount, file := "sys/fs/cgroup", "memory.max"
		if parts[1] != "" {
			mount, file = "sys/fs/cgroup/memory", "memory.limit_in_bytes"
		}
		for dir := path.Join("/", parts[2]); ; dir = path.Dir(dir) {
			if limit, ok := number(s.read(path.Join(mount, dir, file))); ok {
				least = min(least, limit)
			}
			if dir == "/" {
				break
			}
		}
	}
	return least
}

// Affordable lowers a limit on a count to what the running job's memory can hold, given the bytes that
// each thing takes. The job states that memory to the Go runtime.
func Affordable(most int, each int64) int {
	return int(min(int64(most), debug.SetMemoryLimit(-1)/each))
}
