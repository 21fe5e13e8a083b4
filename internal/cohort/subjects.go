package cohort

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/table"
)

var (
	subjectHeading = regexp.MustCompile(`(?i)^(participant|subject|subj|sub|patient|person|animal|pt)[ ._-]?(id|label|code|name|number|no)?$`)
	vagueHeading   = regexp.MustCompile(`(?i)^[eprs]?id$`)
	bidsSubject    = regexp.MustCompile(`^sub-[[:alnum:]]+$`)
	namedSubject   = regexp.MustCompile(`(?i)(?:^|[^[:alnum:]])((?:subject|subj|sub)(?:[_-]?\d|-)[[:alnum:]]*)`)
	subjectPrefix  = regexp.MustCompile(`^(subject|subj|sub) `)
	wordOrNumber   = regexp.MustCompile(`\pL+|\d+`)
)

// words spells a name or a path as lower-case words and numbers, so that sub-007 and Sub_7 are alike.
func words(text string) string {
	all := wordOrNumber.FindAllString(strings.ToLower(text), -1)
	for i, word := range all {
		all[i] = strings.TrimLeft(word[:len(word)-1], "0") + word[len(word)-1:]
	}
	return strings.Join(all, " ")
}

// subjectOf is the same for the usual spellings of one subject, such as sub-01, 01 and 1.
func subjectOf(cell string) string { return subjectPrefix.ReplaceAllString(words(cell), "") }

// subjectColumn finds the column that says who each row is, by the surest sign that there is. It may have no cells.
func (c *Cohort) subjectColumn() table.Column {
	images := ImageColumns(c.kept)
	for _, names := range []func(table.Column) bool{
		func(column table.Column) bool { return subjectHeading.MatchString(column.Name) },
		func(column table.Column) bool {
			return !slices.ContainsFunc(column.Cells, func(cell string) bool { return !bidsSubject.MatchString(cell) })
		},
		func(column table.Column) bool { return vagueHeading.MatchString(column.Name) },
	} {
		for _, name := range c.kept.Names {
			column, err := c.kept.Find(name)
			// A column called patient may hold yes and no.
			if err == nil && names(column) && !slices.Contains(images, name) && len(slices.Compact(slices.Sorted(slices.Values(column.Cells)))) > 2 {
				return column
			}
		}
	}
	return table.Column{}
}

// checkSubjects holds the rows, the paths and the model against each other.
func (c *Cohort) checkSubjects() {
	column := c.subjectColumn()
	names := slices.Clone(column.Cells)
	for i := range names {
		if column.Missing(i) {
			names[i] = ""
		}
	}
	if names != nil && c.Images != nil {
		c.checkPaths(column.Name, names, c.column(c.terms.Images))
	}
	if names != nil && c.Variances.Images != nil {
		c.checkPaths(column.Name, names, c.column(c.terms.Variances))
	}
	if names != nil {
		c.checkRepeats(names, "add --random "+column.Name)
	} else if c.Images != nil {
		for _, path := range c.column(c.terms.Images).Typed {
			names = append(names, subjectIn(path))
		}
		c.checkRepeats(names, "add a column of subjects, and give it as --random")
	}
}

// subjectIn gives the last name like sub-01 in a path, or "".
func subjectIn(path string) string {
	if all := namedSubject.FindAllStringSubmatch(path, -1); all != nil {
		return all[len(all)-1][1]
	}
	return ""
}

// checkRepeats doubts a model that takes the scans of one subject for different people. A name may be empty.
func (c *Cohort) checkRepeats(names []string, remedy string) {
	subjects, rows, repeated := make([]string, len(names)), map[string]int{}, []string{}
	for i, name := range names {
		if subjects[i] = subjectOf(name); name == "" {
			subjects[i] = fmt.Sprint("row ", i)
		} else if rows[subjects[i]]++; rows[subjects[i]] == 2 {
			repeated = append(repeated, name)
		}
	}
	models := func(name string) bool { // it has a category for each subject
		return name != "" && !c.isSlope(c.column(name)) && sameGrouping(subjects, c.column(name).Cells)
	}
	if len(repeated) > 0 && !c.terms.Related && !models(c.terms.Random) && !slices.ContainsFunc(c.terms.Fixed, models) {
		c.doubt("%.40s is in several rows (%d of the %d subjects are), which the model takes for different people, so the p-values are wrong; %s",
			repeated[0], len(repeated), len(rows), remedy)
	}
}

// sameGrouping reports whether rows that are equal in one list are just those that are equal in the other.
func sameGrouping(a, b []string) bool {
	firstA, firstB := map[string]int{}, map[string]int{}
	for i := range a {
		if firstA[a[i]] != firstB[b[i]] {
			return false
		}
		firstA[a[i]], firstB[b[i]] = i+1, i+1
	}
	return true
}

// checkPaths doubts a path that names another subject than its row does. A path may hold any number, so bare
// numbers count as names only if every path has one that is a subject's.
func (c *Cohort) checkPaths(heading string, names []string, paths table.Column) {
	known, longest := map[string]bool{}, 0
	for _, name := range names {
		known[subjectOf(name)], longest = name != "", max(longest, len(strings.Fields(subjectOf(name))))
	}
	named, count := make([][]string, len(names)), map[string]int{}
	for i, path := range paths.Typed {
		if label := subjectIn(path); label != "" {
			named[i] = []string{subjectOf(label)}
		}
		if named[i] == nil || !known[named[i][0]] { // a name such as sub-01_b or sub-A-01 goes on
			named[i] = append(named[i], phrasesIn(words(path), longest, known)...)
		}
		for _, subject := range slices.Compact(slices.Sorted(slices.Values(named[i]))) {
			count[subject]++
		}
	}
	var wrong []int
	right, everyPath := 0, true
	for i, name := range names {
		own := slices.Contains(named[i], subjectOf(name))
		others := slices.DeleteFunc(named[i], func(subject string) bool { return 2*count[subject] > len(names) }) // such as the 1 of run-1
		everyPath = everyPath && (own || slices.ContainsFunc(others, func(subject string) bool { return known[subject] }))
		if own {
			right++
		} else if name != "" && len(others) > 0 {
			wrong = append(wrong, i)
		}
	}
	// Failing that, most rows must agree with their paths. Otherwise the two may just be numbered differently.
	if len(wrong) > 0 && (everyPath || 2*right > len(names)) {
		c.doubt("%s is %.40s on line %d, but its image is %s (%d of the %d rows name another subject); check the order of column %q",
			heading, names[wrong[0]], paths.Line(wrong[0]), paths.Typed[wrong[0]], len(wrong), len(names), paths.Name)
	}
}

// phrasesIn lists the known runs of up to so many words in a text.
func phrasesIn(text string, longest int, known map[string]bool) (found []string) {
	all := strings.Fields(text)
	for from := range all {
		for to := from + 1; to <= min(from+longest, len(all)); to++ {
			if phrase := strings.Join(all[from:to], " "); known[phrase] {
				found = append(found, phrase)
			}
		}
	}
	return found
}

func (c *Cohort) doubt(format string, args ...any) {
	c.Doubts = append(c.Doubts, fmt.Sprintf(format, args...))
}
