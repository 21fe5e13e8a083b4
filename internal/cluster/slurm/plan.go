// Package slurm turns commands into batch jobs, and talks to Slurm through its own programs.
package slurm

import (
	"fmt"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/option"
)

// Plan is a command that runs once for each task, and perhaps another that follows them.
type Plan struct {
	Command []string
	Tasks   [][]string // the words that each task adds to Command
	Then    []string   // runs if every task has succeeded; may be nil

	Dir, Logs string   // absolute paths: where the commands run, and where their messages go
	Tag       string   // the jobs' comment, by which Queued finds them
	Options   []string // the user's, for sbatch
	ArraySize int      // most tasks in one array
	AtOnce    int      // most tasks of an array that may run together; 0 for any number
}

// Empty reports whether there is nothing to run.
func (p Plan) Empty() bool { return p.Tasks == nil && p.Then == nil }

// batch is one call of sbatch. Its options are not #SBATCH lines, which have quoting rules of
// their own and yield to the environment.
type batch struct {
	options []string
	script  string
	follows bool // it waits for all the batches before it
}

func (p Plan) batches() (batches []batch) {
	options := func(name, log string, own ...string) []string {
		return slices.Concat([]string{"--job-name=" + name, "--output=" + p.log(log), "--open-mode=append"}, p.Options,
			[]string{"--comment=" + p.Tag, "--parsable"}, own)
	}
	head := "#!/bin/sh\ncd " + option.Shell(p.Dir) + " || exit\n"
	for tasks := range slices.Chunk(p.Tasks, p.ArraySize) {
		var script strings.Builder
		script.WriteString(head + "case $SLURM_ARRAY_TASK_ID in\n")
		for i, task := range tasks {
			fmt.Fprintf(&script, "%d) set -- %s ;;\n", i, option.Shell(task...))
		}
		fmt.Fprintf(&script, "*) exit 1 ;;\nesac\nexec %s \"$@\"\n", option.Shell(p.Command...))
		array := fmt.Sprintf("--array=0-%d", len(tasks)-1)
		if p.AtOnce > 0 {
			array += fmt.Sprintf("%%%d", p.AtOnce)
		}
		batches = append(batches, batch{options: options("vbimage", "%A_%a.log", array), script: script.String()})
	}
	if p.Then != nil {
		// Or else a job whose dependency has failed would stay in the queue for ever.
		last := options("vbimage-merge", "%j.log", "--kill-on-invalid-dep=yes")
		batches = append(batches, batch{options: last, script: head + "exec " + option.Shell(p.Then...) + "\n", follows: batches != nil})
	}
	return batches
}

// log is a file pattern in which the folder is text. A backslash turns all patterns off, so the
// jobs then share one file.
func (p Plan) log(pattern string) string {
	if strings.Contains(p.Logs, `\`) {
		return strings.ReplaceAll(p.Logs, `\`, `\\`) + "/all.log"
	}
	return strings.ReplaceAll(p.Logs, "%", "%%") + "/" + pattern
}

const afterAll = "--dependency=afterok"

// Script is a shell script that queues what Submit would.
func (p Plan) Script() string {
	var b strings.Builder
	fmt.Fprintf(&b, "#!/bin/sh\n# Run this with sh. It queues the jobs, and prints their numbers.\nset -e\nunset %s\nmkdir -p %s\nqueued=\n",
		strings.Join(withheld, " "), option.Shell(p.Logs))
	for i, job := range p.batches() {
		options := option.Shell(job.options...)
		if job.follows {
			options += ` "` + afterAll + `$queued"`
		}
		fmt.Fprintf(&b, "\nbatch%d() {\nsbatch %s <<'END'\n%sEND\n}\n", i+1, options, job.script)
		fmt.Fprintf(&b, `answer=$(batch%d)
job=$(printf '%%s\n' "$answer" | sed -nE %s | tail -n 1)
: "${job:?sbatch gave no job number}"
queued=$queued:$job
echo "$job"
`, i+1, option.Shell("s/"+jobLine+`/\2/p`))
	}
	return b.String()
}
