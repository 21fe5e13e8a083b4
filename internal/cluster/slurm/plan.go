// Package slurm turns commands into batch jobs, and talks to Slurm through its own programs.
package slurm

import (
	"fmt"
	"slices"
	"strings"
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
	head := "#!/bin/sh\ncd " + quote(p.Dir) + " || exit\n"
	for tasks := range slices.Chunk(p.Tasks, p.ArraySize) {
		var script strings.Builder
		script.WriteString(head + "case $SLURM_ARRAY_TASK_ID in\n")
		for i, task := range tasks {
			fmt.Fprintf(&script, "%d) set -- %s ;;\n", i, quote(task...))
		}
		fmt.Fprintf(&script, "*) exit 1 ;;\nesac\nexec %s \"$@\"\n", quote(p.Command...))
		array := fmt.Sprintf("--array=0-%d", len(tasks)-1)
		if p.AtOnce > 0 {
			array += fmt.Sprintf("%%%d", p.AtOnce)
		}
		batches = append(batches, batch{options: options("vbimage", "%A_%a.log", array), script: script.String()})
	}
	if p.Then != nil {
		// Or else a job whose dependency has failed would stay in the queue for ever.
		last := options("vbimage-merge", "%j.log", "--kill-on-invalid-dep=yes")
		batches = append(batches, batch{options: last, script: head + "exec " + quote(p.Then...) + "\n", follows: batches != nil})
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
	fmt.Fprintf(&b, "#!/bin/sh\n# Run this with sh. It queues the jobs, and prints their numbers.\nset -e\nmkdir -p %s\nqueued=\n", quote(p.Logs))
	for i, job := range p.batches() {
		options := quote(job.options...)
		if job.follows {
			options += ` "` + afterAll + `$queued"`
		}
		fmt.Fprintf(&b, "\nbatch%d() {\nsbatch %s <<'END'\n%sEND\n}\n", i+1, options, job.script)
		fmt.Fprintf(&b, "job=$(batch%d)\njob=${job%%%%;*}\nqueued=$queued:$job\necho \"$job\"\n", i+1)
	}
	return b.String()
}

// quote makes each word plain text to a POSIX shell. Empty quotes follow every line break, so that
// no line of a word can pass for a directive or the end of a here-document, and so that there is no
// CR LF, which sbatch refuses.
func quote(words ...string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_./:,=%+"
	escape := strings.NewReplacer("'", `'\''`, "\n", "\n''", "\r", "\r''")
	quoted := slices.Clone(words)
	for i, word := range words {
		if word == "" || strings.Trim(word, plain) != "" {
			quoted[i] = "'" + escape.Replace(word) + "'"
		}
	}
	return strings.Join(quoted, " ")
}
