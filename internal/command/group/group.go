// Package group fits a regression across subjects in every voxel.
package group

import (
	"context"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/cohort"
	"github.com/vbimage/vbimage/internal/command"
	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/stat/gp"
	"github.com/vbimage/vbimage/internal/table"
)

var families = []string{gp.Gaussian: "gaussian", gp.Logit: "logit", gp.Probit: "probit"}

// mostPermutations resolves a p-value far finer than anyone reports.
const mostPermutations = 1_000_000

// The words of --missing.
const (
	missingZero = "zero"
	missingNaN  = "nan"
	missingNone = "none"
)

// Command is its options.
type Command struct {
	command.Voxelwise
	subjects                   *cohort.Cohort // set by Open
	terms                      cohort.Terms
	variances                  *dataset.Scan // or nil
	stderr                     io.Writer
	data, design, family       *option.Option[string]
	smooth, random, covariance *option.Option[string]
	slope, varianceBy, dataVar *option.Option[string]
	permutations, seed         *option.Option[int]
	fixed, missing             *option.Option[[]string]
	references                 *option.Option[[]cohort.Reference]
	rank, sweeps               *option.Option[int]
	drop                       *option.Option[bool]
}

// New declares the options of a group model.
func New(set *option.Set) *Command {
	column := option.Text.As("COLUMN")
	reference := option.Pair(column, "=", option.Text.As("LEVEL"), func(c, l string) cohort.Reference { return cohort.Reference{Column: c, Level: l} })
	set.Group("Files")
	g := &Command{
		data: option.Add(set, "data", option.File.As("FILE|COLUMN"),
			"a 4D image with a volume for each subject, or the table's column of 3D images (default: its only such column)"),
		design: option.Add(set, "design", option.Table, "a line of column names, and then a row for each subject"),
	}
	g.dataVar = option.Add(set, "data-var", option.File.As("FILE|COLUMN"),
		"each subject's own variance maps, in the same form as --data; or none (default: the var_ maps that lie beside the listed maps)")
	g.Analysis, g.stderr = g, io.Discard
	g.DeclareFiles(set)
	set.Group("Model")
	g.family = option.Add(set, "family", option.Choice(families...), "gaussian for continuous maps; logit or probit for maps of 0 and 1")
	g.fixed = option.Add(set, "fixed", option.Joined(option.List(column)),
		"columns with a fixed effect, beside the intercept; text is taken as categories")
	g.references = option.Add(set, "reference", option.Repeated(reference),
		"the reference category of a --fixed column, with which the others are compared (default: the first when sorted)")
	g.smooth = option.Add(set, "smooth", column, "a column with a smooth effect of any shape, such as age")
	g.random = option.Add(set, "random", column, "a column whose categories have random intercepts, such as the site")
	g.slope = option.Add(set, "random-slope", column, "a fixed column whose slope differs between the categories of --random, such as the time")
	g.varianceBy = option.Add(set, "variance-by", column, "a column whose categories each have their own noise variance, such as the diagnosis")
	g.covariance = option.Add(set, "covariance", option.Table,
		"how the subjects are related: a matrix, or a line for each related pair; probit only")
	g.rank = option.Add(set, "rank", option.Integer(1, gp.MostRelatives),
		"keep only N components of each block of the covariance, for speed (default: all)")
	g.sweeps = option.Add(set, "max-iterations", option.Integer(1, 10000),
		"the iteration limit, for each length scale that is tried").Default(fmt.Sprint(gp.DefaultSweeps))
	set.Group("Tests")
	g.permutations = option.Add(set, "permutations", option.Integer(1, mostPermutations),
		"write pfwe_ maps: p-values corrected for family-wise error (FWE) over the mask, by N permutations; 5000 is usual")
	g.seed = option.Add(set, "seed", option.Integer(0, math.MaxInt32), "seed of the permutations (default: 0)")
	set.Group("Missing values")
	g.drop = option.Add(set, "drop-incomplete", option.Switch,
		"leave out the subjects that lack a value in a column of the model").Default("false")
	g.missing = option.Add(set, "missing", option.List(option.Choice(missingZero, missingNaN, missingNone)),
		"which values count as missing, and leave a subject out of that voxel: zero, nan, both in a list, or none (default: zero for gaussian, else none)")
	g.DeclareRun(set)
	return g
}

// Run fits the model.
func (g *Command) Run(ctx context.Context, env command.Env) error {
	g.stderr = env.Stderr
	defer func() {
		if g.variances != nil {
			g.variances.Close()
		}
	}()
	return g.Voxelwise.Run(ctx, env)
}

// Open checks the options, reads the table, and opens the images.
func (g *Command) Open(ctx context.Context, log *journal.Journal, progress *sched.Progress) (*dataset.Scan, error) {
	if err := g.check(); err != nil {
		return nil, err
	}
	frame, err := sched.Await(ctx, func() (*table.Frame, error) { return table.ReadFrame(g.design.Value) })
	if err != nil {
		return nil, fmt.Errorf("--design: %w", err)
	}
	if note := table.GuessedEncoding(g.design.Value); note != "" {
		log.Note("%s", note)
	}
	g.terms = cohort.Terms{
		Family: g.chosenFamily(), Fixed: g.fixed.Value, Smooth: g.smooth.Value, Random: g.random.Value,
		Slope: g.slope.Value, VarianceBy: g.varianceBy.Value, Variances: g.varianceColumn(frame),
		References: g.references.Value, DropIncomplete: g.drop.Value, Related: g.covariance.Known(),
	}
	if g.terms.Images, err = g.imageColumn(frame); err != nil {
		return nil, err
	}
	if g.subjects, err = cohort.New(frame, g.terms); err != nil {
		return nil, err
	}
	if g.subjects.Images != nil {
		return dataset.OpenStack(ctx, log, g.subjects.Images, progress)
	}
	scan, err := dataset.Open(ctx, log, g.data.Value, progress)
	if err != nil {
		return nil, err
	}
	if rows := len(g.subjects.Rows) + g.subjects.Dropped(); rows != scan.Volumes {
		scan.Close()
		return nil, fault.New("%s has %d rows under its header, but %s has %d volumes", g.design.Value, rows, scan.Path, scan.Volumes).
			Hint("give one row for each volume, in the same order")
	}
	return scan, nil
}

func (g *Command) chosenFamily() gp.Family { return gp.Family(slices.Index(families, g.family.Value)) }

func (g *Command) means(word string) bool { return slices.Contains(g.missing.Value, word) }

func (g *Command) check() error {
	if err := option.Require(g.design, g.family, g.Output); err != nil {
		return err
	}
	kind := g.chosenFamily()
	if kind == gp.Gaussian {
		g.missing.Fallback([]string{missingZero})
	}
	g.missing.Fallback([]string{missingNone})
	switch {
	case kind != gp.Gaussian && g.means(missingZero):
		return fault.New("--missing zero would leave only ones for --family %s", g.family.Value).
			Hint("mark missing values with NaN, and give --missing nan")
	case g.means(missingNone) && len(g.missing.Value) > 1:
		return fault.New("--missing none goes with no other word").Hint("give zero, nan, zero,nan or none")
	case kind != gp.Probit && g.covariance.Known():
		return fault.New("--covariance needs --family probit").Hint("with another family, give a column of families as --random")
	case g.slope.Known() && !g.random.Known():
		return fault.New("--random-slope needs --random").Hint("give the column whose categories have their own slopes, such as the subject")
	}
	unless := func(used bool, why string, options ...option.Declared) error {
		if used {
			return nil
		}
		return option.Unused(why, options...)
	}
	const binary = "with binary maps; it needs --family gaussian"
	return fault.First(
		unless(g.covariance.Known(), "without --covariance", g.rank), unless(g.permutations.Known(), "without --permutations", g.seed),
		unless(kind == gp.Gaussian, binary, g.slope, g.varianceBy, g.permutations), unless(kind == gp.Gaussian || g.dataVar.Value == missingNone, binary, g.dataVar),
	)
}

// imageColumn is the column that names the subjects' images, and empty if --data is an image itself.
func (g *Command) imageColumn(frame *table.Frame) (string, error) {
	if g.data.Known() {
		if column, _ := frame.Find(g.data.Value); !column.Numeric() {
			return column.Name, nil
		}
		return "", nil
	}
	names := slices.DeleteFunc(cohort.ImageColumns(frame), func(name string) bool { return name == g.terms.Variances })
	switch len(names) {
	case 0:
		return "", fault.New("--data is missing, and %s has no column of images", frame.Path).
			Hint("give a 4D image with a volume for each row")
	case 1:
		g.data.Fallback(names[0])
		return names[0], nil
	}
	return "", fault.New("%s has several columns of images: %s", frame.Path, strings.Join(names, ", ")).Hint("choose one with --data")
}
