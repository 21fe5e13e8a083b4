// Package result writes and reads output folders: the maps, and run.json, which marks a folder
// as complete. docs/outputs.md defines the format.
package result

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/option"
)

// Format is the version of the folder's layout.
const Format = 1

// RunFile is written last.
const RunFile = "run.json"

// Run is the content of run.json.
type Run struct {
	Format     int                      `json:"format"`
	Program    string                   `json:"program"`
	Version    string                   `json:"version"`
	Command    []string                 `json:"command"`
	Started    time.Time                `json:"started"`
	Model      string                   `json:"model,omitempty"`
	Kernels    string                   `json:"kernels,omitempty"`
	Options    map[string]option.Record `json:"options"`
	Inputs     []journal.File           `json:"inputs"`
	Shape      [3]int                   `json:"shape"`
	Volumes    int                      `json:"volumes,omitempty"`
	Curves     []string                 `json:"curves,omitempty"`  // their names, if the data were a table
	Columns    []Column                 `json:"columns,omitempty"` // of the estimates of such a table
	Shard      *Shard                   `json:"shard,omitempty"`
	Merged     int                      `json:"merged_shards,omitempty"`
	Passes     int                      `json:"passes,omitempty"`
	Measured   string                   `json:"measured,omitempty"` // a fingerprint of the combinations of volumes that were fitted
	Choices    []Choice                 `json:"choices,omitempty"`  // in the order of best and probability
	Smoothness []Smoothness             `json:"smoothness,omitempty"`
	Parameters []Parameter              `json:"parameters,omitempty"`
	Resampled  bool                     `json:"resampled,omitempty"` // to correct motion
	Dropped    []int                    `json:"dropped,omitempty"`   // the volumes that were found to be spoilt, from 1
	Anatomy    *Anatomy                 `json:"anatomy,omitempty"`
	Template   *Template                `json:"template,omitempty"`
	Quality    *Quality                 `json:"quality,omitempty"`
	Status     StatusCounts             `json:"status"`
	Seconds    Timings                  `json:"timings"`
	Warnings   []string                 `json:"warnings"`
	Outputs    []Output                 `json:"outputs"`
}

// Parameter describes a quantity that has a mean_ and a var_ map.
type Parameter struct {
	Name    string  `json:"name"`
	Unit    string  `json:"unit"`
	Median  float32 `json:"median"` // over the voxels that have an estimate, within any map called brain
	Derived bool    `json:"derived,omitempty"`
	Meaning string  `json:"meaning,omitempty"` // of a group's effect: its column and categories
}

// Choice is one of the models that were compared, and the number of voxels that it wins.
type Choice struct {
	Name   string `json:"name"`
	Voxels int    `json:"voxels"`
}

// Smoothness is what a spatial prior has learned.
type Smoothness struct {
	Name  string  `json:"name"`
	Value float64 `json:"value"`
}

// The only inputs that --overwrite may replace are those that a fit starts from.
const StartOption, MVNOption = "init", "init-mvn"

// Identify enters the options and the inputs, by which Differs tells two runs apart.
func (r *Run) Identify(set *option.Set, log *journal.Journal) (err error) {
	if r.Options, err = set.Records(); err == nil {
		r.Inputs, err = log.Files()
	}
	return err
}

// Interleaved reports whether the series was several images, whose volumes took turns.
func (r *Run) Interleaved() bool {
	return len(r.Checksums("data")) > 1 && compact(r.Options["data-order"]) == `"interleave"`
}

// Checksums lists those of the files that an option named.
func (r *Run) Checksums(option string) (sums []string) {
	for _, in := range r.Inputs {
		if in.Option == option {
			sums = append(sums, in.SHA256)
		}
	}
	return sums
}

// StatusCounts is the number of voxels with each status.
type StatusCounts struct {
	Outside        int `json:"not_in_mask"`
	Converged      int `json:"converged"`
	IterationLimit int `json:"iteration_limit"`
	OnBound        int `json:"on_bound"`
	Unusable       int `json:"unusable_input"`
	Failed         int `json:"numerical_failure"`
}

// Estimated is the number of voxels that have an estimate.
func (c StatusCounts) Estimated() int { return c.Converged + c.IterationLimit + c.OnBound }

// Masked is the number of voxels in the mask.
func (c StatusCounts) Masked() int { return c.Estimated() + c.Unusable + c.Failed }

// Timings are wall times in seconds.
type Timings struct {
	Read float64 `json:"read"`
	// Compile runs beside the reading, so the parts can add up to more than the total.
	Compile float64 `json:"compile"`
	Fit     float64 `json:"fit"`
	Write   float64 `json:"write"`
	Total   float64 `json:"total"`

	waited float64 // for the compiler, after the reading
}

// Wait enters how long the compiler took, and how much of that came after the reading.
func (t *Timings) Wait(compiling, waited time.Duration) {
	t.Compile, t.waited = compiling.Seconds(), waited.Seconds()
}

// Rest is the time since a start that has gone neither to reading, nor to fitting, nor to waiting for the compiler.
func (t *Timings) Rest(started time.Time) float64 {
	return time.Since(started).Seconds() - t.Read - t.Fit - t.waited
}

// Output is a file that the run wrote.
type Output struct {
	File   string `json:"file"`
	Native string `json:"native,omitempty"` // its usual name, if a Naming has changed that
	Unit   string `json:"unit,omitempty"`
	Bytes  int64  `json:"bytes"`
	SHA256 string `json:"sha256"`
	Shared bool   `json:"shared,omitempty"` // it is the same in every shard
}

const program = "vbimage"

// ReadRun reads the run.json of a folder. A result that shares its folder with others is given by
// the path of its own, such as sub-01_run.json.
func ReadRun(result string) (*Run, error) { return readRecord(recordOf(result)) }

func recordOf(result string) string {
	if info, err := os.Stat(result); err == nil && !info.IsDir() && strings.HasSuffix(result, RunFile) {
		return result
	}
	return filepath.Join(result, RunFile)
}

func readRecord(path string) (*Run, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var run Run
	if err := json.Unmarshal(text, &run); err != nil {
		return nil, fmt.Errorf("%s is damaged: %w", path, err)
	}
	if run.Program != program {
		return nil, fmt.Errorf("%s was not written by vbimage", path)
	}
	if run.Format != Format {
		return nil, fmt.Errorf("%s has format %d, and this vbimage reads format %d", path, run.Format, Format)
	}
	for _, out := range run.Outputs {
		if name := strings.TrimPrefix(out.File, InTemplate); !filepath.IsLocal(name) || filepath.Base(name) != name || name == "." {
			return nil, fmt.Errorf("%s is damaged: it lists %q as an output", path, out.File)
		}
	}
	return &run, nil
}

func (r *Run) write(path string) error {
	r.Format, r.Program = Format, program
	if r.Warnings == nil {
		r.Warnings = []string{}
	}
	text, err := json.MarshalIndent(r, "", "  ")
	if err != nil {
		return err
	}
	return os.WriteFile(path, append(text, '\n'), 0o666)
}

func (r *Run) files() []string {
	names := make([]string, len(r.Outputs))
	for i, out := range r.Outputs {
		names[i] = out.File
	}
	return names
}
