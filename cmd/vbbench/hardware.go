package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
)

func hardware(ctx context.Context) string {
	cpu := cmp.Or(strings.TrimSpace(cpuName(ctx)), "Unknown processor")
	return fmt.Sprintf("%s; logical CPUs: %d; %s/%s", cpu, runtime.NumCPU(), runtime.GOOS, runtime.GOARCH)
}

// cpuName is empty where the system does not say.
func cpuName(ctx context.Context) string {
	switch runtime.GOOS {
	case "darwin":
		name, _ := exec.CommandContext(ctx, "sysctl", "-n", "machdep.cpu.brand_string").Output()
		return string(name)
	case "windows":
		return os.Getenv("PROCESSOR_IDENTIFIER")
	}
	info, _ := os.ReadFile("/proc/cpuinfo")
	for line := range strings.Lines(string(info)) {
		if key, name, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == "model name" {
			return name
		}
	}
	return ""
}
