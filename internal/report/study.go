package report

import (
	"bytes"
	"cmp"
	"fmt"
	"net/url"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/result"
)

// Study is the finished scans of a data set.
type Study struct {
	Name       string
	Scans      []Scan
	Missing    []string // scans that have no result
	Unreadable error
}

// Scan is one result of a study.
type Scan struct {
	Name string
	Page string // the path of its report from the index, or empty
	Run  *result.Run
}

// A scan is flagged this many robust SDs from the study's median, if there are enough to judge by.
const (
	studySDs    = 3.5
	fewestScans = 4
)

// measure is a number by which scans are compared.
type measure struct {
	Name   string    `json:"name"`
	Unit   string    `json:"unit"`
	Points []point   `json:"points"`
	Median float32   `json:"median"`
	Limits []float32 `json:"limits"` // nil if there are too few scans to judge

	of    func(*result.Run) (float32, bool)
	least float32 // an SD below which differences do not matter, beside 5% of the median
	worse int     // as in result.Figure
}

type point struct {
	Scan    string  `json:"scan"`
	Value   float32 `json:"value"`
	Outlier bool    `json:"outlier"`
}

type indexRow struct {
	Scan
	Link  string
	Cells []indexCell
	Flags []string
}

type indexCell struct {
	Text    string
	Value   float32
	Outlier bool
}

type indexPage struct {
	Study
	Title    string
	Measures []*measure
	Rows     []indexRow
	Flagged  []indexRow
	TooFew   bool
}

const indexMark = `<body class="vbimage-study">`

// IsIndex reports whether a page is one that RenderIndex made.
func IsIndex(page []byte) bool { return bytes.Contains(page, []byte(indexMark)) }

// RenderIndex makes the page that lists a study's scans and flags those that are unlike the rest.
func RenderIndex(s Study) ([]byte, error) {
	p := indexPage{Study: s, Title: "Study overview", Measures: measuresOf(s.Scans), TooFew: len(s.Scans) < fewestScans}
	for _, scan := range slices.SortedStableFunc(slices.Values(s.Scans), func(a, b Scan) int { return cmp.Compare(a.qei(), b.qei()) }) {
		row := indexRow{Scan: scan}
		if scan.qei() < poorQEI {
			row.Flags = []string{fmt.Sprintf("its QEI of %.2f is under %g", scan.qei(), poorQEI)}
		}
		if scan.Page != "" {
			row.Link = (&url.URL{Path: filepath.ToSlash(scan.Page)}).String()
		}
		p.Rows = append(p.Rows, row)
	}
	for _, m := range p.Measures {
		m.judge(p.Rows)
	}
	p.Flagged = slices.DeleteFunc(slices.Clone(p.Rows), func(row indexRow) bool { return row.Flags == nil })
	return execute("study.html", p)
}

// qualityOf lists the figures that any scan has.
func qualityOf(scans []Scan) (measures []*measure) {
	for i, f := range (*result.Quality)(nil).Figures() {
		m := &measure{Name: f.Key, Unit: f.Unit, least: float32(f.Least), worse: f.Worse, of: func(run *result.Run) (float32, bool) {
			if x := run.Quality.Figures()[i].Value; x != nil {
				return float32(*x), true
			}
			return 0, false
		}}
		if slices.ContainsFunc(scans, func(scan Scan) bool { x, _ := m.of(scan.Run); return x != 0 }) {
			measures = append(measures, m)
		}
	}
	return measures
}

// poorQEI is the index under which a scan is flagged, whatever the rest of the study is like.
const poorQEI = 0.5

// qei is 2 for a scan that has none, which sorts it last.
func (s Scan) qei() float64 {
	if s.Run.Quality == nil || s.Run.Quality.QEI == nil {
		return 2
	}
	return *s.Run.Quality.QEI
}

func measuresOf(scans []Scan) (measures []*measure) {
	measures = qualityOf(scans)
	for _, scan := range scans {
		// Signal units change with the scanner's gain, so they are compared only for want of better.
		calibrated := slices.ContainsFunc(scan.Run.Parameters, func(p result.Parameter) bool { return p.Name == "cbf" })
		for _, p := range inOrder(scan.Run) {
			name := "median " + p.Name
			if calibrated && strings.Contains(p.Unit, models.SignalUnit) || slices.ContainsFunc(measures, func(m *measure) bool { return m.Name == name }) {
				continue
			}
			measures = append(measures, &measure{Name: name, Unit: p.Unit, of: func(run *result.Run) (float32, bool) {
				if i := slices.IndexFunc(run.Parameters, func(q result.Parameter) bool { return q.Name == p.Name }); i >= 0 {
					return run.Parameters[i].Median, true
				}
				return 0, false
			}})
		}
	}
	return append(measures,
		&measure{Name: "voxels fitted", of: func(run *result.Run) (float32, bool) { return float32(run.Status.Estimated()), true }},
		&measure{Name: "doubtful fits", Unit: "%", least: 2, worse: 1, of: func(run *result.Run) (float32, bool) {
			c := run.Status
			return 100 * float32(c.IterationLimit+c.OnBound+c.Failed) / float32(max(c.Estimated()+c.Failed, 1)), true
		}})
}

// judge adds the measure's cell to each row, and flags the outliers.
func (m *measure) judge(rows []indexRow) {
	var values []float32
	for _, row := range rows {
		if x, ok := m.of(row.Run); ok {
			values = append(values, x)
		}
	}
	median, sd := robustSpread(values)
	m.Median = median
	if len(values) >= fewestScans {
		reach := studySDs * max(sd, m.least, 0.05*max(median, -median))
		m.Limits = []float32{median - reach, median + reach}
		if m.worse > 0 {
			m.Limits[0] = 0
		} else if m.worse < 0 {
			m.Limits[1] = 1
		}
	}
	for i := range rows {
		row, cell := &rows[i], indexCell{Text: "–"}
		if x, ok := m.of(row.Run); ok {
			cell = indexCell{Text: figure(x), Value: x, Outlier: m.Limits != nil && (x < m.Limits[0] || x > m.Limits[1])}
			m.Points = append(m.Points, point{row.Name, x, cell.Outlier})
		}
		row.Cells = append(row.Cells, cell)
		if cell.Outlier {
			row.Flags = append(row.Flags, fmt.Sprintf("%s is %s, against %s for the study", m.Name, strings.TrimSpace(cell.Text+" "+m.Unit), figure(median)))
		}
	}
}

func figure(x float32) string {
	if 999.5 <= x && x < 1e9 {
		return thousands(int(x + 0.5))
	}
	return fmt.Sprintf("%.3g", x)
}
