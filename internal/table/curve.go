package table

import (
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
)

// Curve is a series of finite values, with their times if the file gives them.
type Curve struct {
	// Times rise strictly and are as written. They are nil unless the file has a time column
	// or row beside the values.
	Times []float64
	// TimeUnit is known only if a header says it. For a lone column headed "time (min)" it is
	// the unit of Values.
	TimeUnit TimeUnit
	Values   []float64
}

// ReadCurve reads one column or one row of values, or two of times and values. Times come first
// unless a header says otherwise. A named column of frame numbers is left out.
func ReadCurve(path string) (Curve, error) {
	text, err := ReadText(path)
	if err != nil {
		return Curve{}, err
	}
	return parseCurve(path, text)
}

// series is a curve's numbers turned into one or two columns.
type series struct {
	Matrix
	namedAt line   // where Names come from
	points  []line // where each row comes from
	notes   []line // titles and comments
}

func parseCurve(path, text string) (Curve, error) {
	doc, err := scan(path, text)
	if err != nil {
		return Curve{}, err
	}
	s, err := parseSeries(doc)
	if err != nil {
		return Curve{}, err
	}
	timeColumn, err := s.timeColumn()
	if err != nil {
		return Curve{}, err
	}
	unit, err := s.timeUnit(timeColumn)
	if err != nil {
		return Curve{}, err
	}
	if s.Cols == 1 {
		return Curve{TimeUnit: unit, Values: s.Values}, nil
	}
	times := s.Column(timeColumn)
	for i := 1; i < len(times); i++ {
		if times[i] <= times[i-1] {
			return Curve{}, s.points[i].fault("time %v comes after %v, but times must rise", times[i], times[i-1]).
				Hint(`sort the times and remove repeats; if these are not the times, head the right column "time (s)"`)
		}
	}
	return Curve{Times: times, TimeUnit: unit, Values: s.Column(1 - timeColumn)}, nil
}

func parseSeries(doc document) (series, error) {
	labels := cutRowLabels(doc.lines)
	sh, err := parseSheet(doc)
	if err != nil {
		return series{}, err
	}
	s := series{Matrix: sh.Matrix, points: sh.body, notes: slices.Concat(sh.headings, doc.comments)}
	s.namedAt, _ = sh.header()
	if comment, found := sh.commentedHeader(doc); found && len(sh.headings) == 0 {
		s.namedAt, s.Names = comment, splitNames(comment.text, sh.sep, s.Cols)
	}
	if labels == nil && s.Names != nil && isCounter(s.Names[0]) && s.firstColumnCounts() {
		s.Matrix = s.withoutFirstColumn()
	}
	switch {
	case labels != nil:
		s.turn(labels)
		s.namedAt = sh.body[0]
	case s.Cols == 1, s.Cols == 2 && (s.Rows > 2 || s.Names != nil):
	case s.Rows == 2 && s.Cols == 2:
		return series{}, s.points[0].fault("two rows of two numbers may have their times in a row or in a column").
			Hint(`put the times in the first column, under a header such as "time (s)" and "value"`)
	case s.Rows == 1 && s.Names == nil && s.namedAt.text != "":
		s.turn([]string{s.namedAt.text})
	case s.Rows <= 2 && s.Names == nil:
		s.turn(nil)
	default:
		return series{}, fault.New("%s has %d rows and %d columns, which is not one curve", doc.path, s.Rows, s.Cols).
			Hint("keep one column of values, or one of times and one of values")
	}
	return s, nil
}

// turn makes columns of a series that was written in rows.
func (s *series) turn(names []string) {
	s.Matrix = s.transposed()
	s.Names = names
	timesAt := s.points[0]
	if len(names) == 2 && timeRank(names[1]) > timeRank(names[0]) {
		timesAt = s.points[1]
	}
	s.points = slices.Repeat([]line{timesAt}, s.Rows)
}

var labelledRow = pattern(`^\s*([^,;\t]+?)(?: *[,;\t] *| +)("?[-+.]?\d.*)$`)

// cutRowLabels removes the labels from final lines such as "time,0,1,2" and "AIF,0,5,3", and
// returns them. Unless one names a time they may be damaged values, and they stay.
func cutRowLabels(lines []line) []string {
	if slices.ContainsFunc(lines, line.isNumeric) {
		return nil
	}
	var labels []string
	var rows []line
	for _, l := range lines[max(len(lines)-2, 0):] {
		match := labelledRow().FindStringSubmatch(l.text)
		if match == nil {
			labels, rows = nil, nil
			continue
		}
		label := unquote(match[1])
		l.text = match[2]
		if !l.isNumeric() || !isName(label) || slices.ContainsFunc(strings.Fields(label), missingValue().MatchString) {
			labels, rows = nil, nil
			continue
		}
		labels, rows = append(labels, label), append(rows, l)
	}
	if !slices.ContainsFunc(labels, func(label string) bool { return timeRank(label) != notTime }) {
		return nil
	}
	copy(lines[len(lines)-len(rows):], rows)
	return labels
}

func (s series) timeColumn() (int, error) {
	if len(s.Names) < 2 {
		return 0, nil
	}
	first, second := timeRank(s.Names[0]), timeRank(s.Names[1])
	switch {
	case second > first:
		return 1, nil
	case first == second && first != notTime:
		return 0, s.namedAt.fault("both %q and %q look like times", s.Names[0], s.Names[1]).
			Hint(`name them "time (s)" and "value"`)
	case first == notTime && isCounter(s.Names[0]):
		return 0, s.namedAt.fault("%q is not a time, and does not count the rows from 0 or 1", s.Names[0]).
			Hint(`remove that column, or head it "time (s)" if it holds times`)
	}
	return 0, nil
}

func (s series) timeUnit(column int) (TimeUnit, error) {
	isTime := s.Names != nil && timeRank(s.Names[column]) != notTime
	if !isTime && s.Cols == 1 {
		return UnknownUnit, nil
	}
	const nameTheUnit = `give the times in ms, s or min, under a header that says so, such as "time (min)"`
	if s.Names != nil {
		if word, found := findUnit(s.Names[column]); found {
			if unitWords[word] == UnknownUnit {
				return UnknownUnit, s.namedAt.fault("%q in %q is not a supported unit of time", word, s.Names[column]).
					Hint(nameTheUnit)
			}
			return unitWords[word], nil
		}
	}
	// Times without a unit are taken for seconds, so another unit must not pass unnoticed.
	for _, note := range s.notes {
		for _, word := range words(note.text) {
			if unit := unitWords[word]; unit == Minutes || unit == Milliseconds {
				return UnknownUnit, note.fault("%q may or may not be the unit of the times", word).Hint(nameTheUnit)
			}
		}
	}
	return UnknownUnit, nil
}
