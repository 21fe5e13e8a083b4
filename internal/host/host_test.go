package host

import (
	"testing"
	"testing/fstest"
)

func fake(files, env map[string]string) system {
	root := fstest.MapFS{}
	for name, content := range files {
		root[name] = &fstest.MapFile{Data: []byte(content)}
	}
	return system{root, func(name string) string { return env[name] }}
}

func TestMemoryIsTheTightestLimit(t *testing.T) {
	type values = map[string]string
	const machine = "MemTotal:        8388608 kB\n"
	for _, c := range []struct {
		files, env values
		megabytes  int64
	}{
		{nil, nil, Unlimited >> 20},
		{values{"proc/meminfo": machine}, values{"SLURM_MEM_PER_NODE": "0"}, 6144},
		{values{"proc/meminfo": machine}, values{"SLURM_MEM_PER_NODE": "500"}, 500},
		{nil, values{"SLURM_MEM_PER_CPU": "100", "SLURM_CPUS_PER_TASK": "3"}, 300},
		{values{"proc/self/cgroup": "0::/job/step\n", "sys/fs/cgroup/job/step/memory.max": "max\n", "sys/fs/cgroup/job/memory.max": "209715200\n"}, nil, 200},
		{values{"proc/self/cgroup": "5:cpu:/\n4:memory:/docker/x\n", "sys/fs/cgroup/memory/memory.limit_in_bytes": "104857600\n"}, nil, 100},
		{values{"proc/self/limits": "Max address space   2147483648  unlimited  bytes\n", "proc/self/status": "VmSize:\t 1048576 kB\n"}, nil, 544},
		{values{"proc/self/limits": "Max address space   unlimited  unlimited  bytes\n", "proc/meminfo": machine}, nil, 6144},
	} {
		if got, source := fake(c.files, c.env).memory(); got>>20 != c.megabytes {
			t.Errorf("%v %v: %d MB by %s, want %d", c.files, c.env, got>>20, source, c.megabytes)
		}
	}
}

func TestThreadsFollowSlurm(t *testing.T) {
	for want, env := range map[int]map[string]string{
		64: {"SLURM_CPUS_PER_TASK": "128"}, 4: {"SLURM_CPUS_PER_TASK": "4", "SLURM_CPUS_ON_NODE": "16"}, 16: {"SLURM_CPUS_ON_NODE": "16"},
	} {
		if got := fake(nil, env).threads(64); got != want {
			t.Errorf("%v: %d threads, want %d", env, got, want)
		}
	}
}
