package slurm

import (
	"os"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
)

// reserved are the options of sbatch that would hide the jobs from vbimage, or change what they run.
var reserved = []struct{ long, short, instead string }{
	{"--array", "-a", "use --shards and --max-running"},
	{"--wait", "-W", "use submit's own --wait"},
	{"--test-only", "", "use --print"},
	{"--comment", "", "the comment is how submit knows its jobs; use --job-name"},
	{"--clusters", "-M", "run submit on that cluster"},
	{"--wrap", "", "put the command after --"},
	{"--quiet", "-Q", "leave it out"},
}

// ParseOption checks one word that a user wants sbatch to get.
func ParseOption(word string) (string, error) {
	name, _, _ := strings.Cut(word, "=")
	if !strings.HasPrefix(word, "-") || strings.Trim(name, "-") == "" || strings.ContainsAny(name, " \t") || strings.Contains(word, " --") {
		return "", fault.New("this is not one option of sbatch").Hint("give each as one word, as in --sbatch=--time=10 --sbatch=--mem=2G")
	}
	for _, r := range reserved {
		// sbatch takes any abbreviation that is not ambiguous.
		if len(name) > 2 && strings.HasPrefix(r.long, name) || r.short != "" && strings.HasPrefix(word, r.short) {
			return "", fault.New("%s cannot be passed to sbatch", r.long).Hint("%s", r.instead)
		}
	}
	return word, nil
}

// withheld are the variables that sbatch does not get. Two stand for reserved options. The others describe
// a job that submit runs in, and its tasks would take them for their own share.
var withheld = []string{
	"SBATCH_ARRAY_INX", "SBATCH_WAIT",
	"SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "SLURM_MEM_PER_GPU", "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE",
}

// CheckEnvironment refuses to send jobs to a cluster on which squeue would not look for them.
func CheckEnvironment() error {
	if cluster := os.Getenv("SBATCH_CLUSTERS"); cluster != "" && cluster != os.Getenv("SLURM_CLUSTERS") {
		return fault.New("SBATCH_CLUSTERS would send the jobs to %s, where submit cannot follow them", cluster).
			Hint("unset it and run submit on that cluster, or set SLURM_CLUSTERS to the same")
	}
	return nil
}
