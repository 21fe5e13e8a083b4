package slurm

import (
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
