package table

import (
	"encoding/csv"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
)

const labelLayouts = "give a label and its name on each line, a colour table of FreeSurfer, ITK-SNAP, FSLeyes or MRtrix, or a BIDS dseg.tsv"

// ReadLabelNames reads the name of each value of a label image. The file has a label and a name on
// each line, or is a colour table, or has a header, as a BIDS dseg.tsv does.
func ReadLabelNames(path string) (map[int]string, error) {
	text, err := ReadText(path)
	if err != nil {
		return nil, err
	}
	names := map[int]string{}
	var split func(string) (label, name string)
	lines, coded := strings.Split(text, "\n"), true
	for i, raw := range lines {
		// A # within a line starts no comment here: names and colours hold them.
		if isBlank(raw) || isComment(raw, split) || separatorLine().MatchString(raw) {
			continue
		}
		if split == nil {
			split = labelHeader(raw)
			if split != nil {
				if isTitle(raw, lines[i+1:]) {
					split = nil
				}
				continue
			}
			split = splitLabelLine
		}
		l := line{path, i + 1, strings.TrimSpace(raw)}
		cell, name := split(raw)
		label, ok := parseLabel(cell)
		if !ok || name == "" {
			return nil, l.fault("%.40q is not a whole number and a name", l.text).Hint(labelLayouts)
		}
		if earlier, seen := names[label]; seen && earlier != name {
			return nil, l.fault("label %d is named %.40q, but was named %.40q above", label, name, earlier).Hint("give each label one name")
		}
		names[label], coded = name, coded && codedName().MatchString(name)
	}
	if len(names) == 0 {
		return nil, fault.New("%s names no label", path).Hint(labelLayouts)
	}
	if coded {
		dropCodes(names)
	}
	return names, nil
}

// isComment tells a comment from a row whose first cell is a colour such as #ff53bb, or a name such as #3. The way to
// split a row is nil above the first.
func isComment(raw string, split func(string) (label, name string)) bool {
	text := strings.TrimSpace(raw)
	if text[0] != '#' {
		return false
	}
	if split == nil || strings.HasPrefix(text, "# ") || strings.HasPrefix(text, "##") {
		return true
	}
	cell, name := split(raw)
	_, whole := parseLabel(cell)
	return !whole || name == ""
}

// codedName is a name of the AAL atlases, such as Precentral_L, and the code that follows it.
var codedName = pattern(`^(\S+) +\d+$`)

// dropCodes takes the code off each name, unless the names need their numbers, as "Area 4" and
// "Area 6" do. A list in AAL's style also has _ for a space, so a space cannot belong to a name.
func dropCodes(names map[int]string) {
	bare, seen := map[int]string{}, map[string]bool{}
	for label, name := range names {
		name = codedName().FindStringSubmatch(name)[1]
		if seen[name] {
			return
		}
		bare[label], seen[name] = name, true
	}
	if slices.ContainsFunc(slices.Collect(maps.Keys(seen)), func(name string) bool { return strings.Contains(name, "_") }) {
		maps.Copy(names, bare)
	}
}

func parseLabel(cell string) (int, bool) {
	label, err := strconv.Atoi(strings.TrimSuffix(cell, ".0"))
	return label, err == nil
}

// labelHeader returns the way to read the lines under a header, or nil if the text is not one.
func labelHeader(text string) func(string) (label, name string) {
	if first, _ := splitLabelLine(text); strings.ContainsAny(first, digits) {
		return nil
	}
	sep := spaces
	if i := strings.IndexAny(strings.TrimRight(text, " \t"), "\t,;"); i >= 0 {
		sep = separator(text[i])
	}
	columns := sep.records(strings.ToLower(text))
	find := func(except int, words ...string) int {
		for _, word := range words {
			if i := slices.Index(columns, word); i >= 0 && i != except {
				return i
			}
		}
		return -1
	}
	labelAt := find(-1, "index", "id", "value", "number", "label")
	nameAt := find(labelAt, "name", "region", "structure", "label")
	switch {
	case len(columns) > 2 && (columns[0] == "" || strings.HasPrefix(columns[0], "unnamed")):
		return func(text string) (label, name string) { return pastRowNumber(sep.records(text), labelAt, nameAt) }
	case labelAt < 0 && nameAt < 0, len(columns) == 2 && nameAt != 0 && labelAt != 1:
		return splitLabelLine
	case labelAt < 0:
		labelAt = max(0, 1-nameAt)
	case nameAt < 0:
		nameAt = (labelAt + 1) % len(columns)
	}
	return func(text string) (label, name string) {
		if cells := sep.records(text); len(cells) > max(labelAt, nameAt) {
			return cells[labelAt], cells[nameAt]
		}
		return "", ""
	}
}

// pastRowNumber reads a row of pandas or R, which begins with its own number. That is the label only if no
// other cell is. A place is −1 if the header does not tell it.
func pastRowNumber(cells []string, labelAt, nameAt int) (label, name string) {
	if len(cells) <= max(labelAt, nameAt, 1) {
		return "", ""
	}
	whole := func(cell string) bool { _, ok := parseLabel(cell); return ok }
	if labelAt < 0 || !whole(cells[labelAt]) {
		labelAt = 1 + slices.IndexFunc(cells[1:], whole)
	}
	if nameAt < 0 || whole(cells[nameAt]) {
		nameAt = 1 + max(slices.IndexFunc(cells[1:], func(cell string) bool { return !isNumber(cell) }), 0)
	}
	return cells[labelAt], cells[nameAt]
}

// splitLabelLine reads a line that starts with its label.
func splitLabelLine(text string) (label, name string) {
	text = strings.TrimSpace(text)
	end := strings.IndexAny(text, " \t,;")
	if end < 0 {
		return text, ""
	}
	label, name = unquote(text[:end]), strings.TrimLeft(text[end:], " \t")
	if name[0] == ',' || name[0] == ';' {
		return label, separator(name[0]).records(name)[1]
	}
	words := spaces.split(name)
	numeric := func(cells []string) bool {
		return !slices.ContainsFunc(cells, func(cell string) bool { return !isNumber(cell) })
	}
	switch {
	case len(words) == 7 && numeric(words[:6]): // ITK-SNAP: the colour and visibility, then the name
		return label, words[6]
	case len(words) >= 5 && numeric(words[1:5]): // FreeSurfer: the name, then red, green, blue and alpha
		return label, words[0]
	case len(words) >= 4 && numeric(words[:3]): // FSLeyes: the colour, then the name
		return label, strings.Join(words[3:], " ")
	case len(words) == 6 && numeric(words[2:]) && words[0] == strings.ToUpper(words[0]): // MRtrix: an abbreviation, the name and the colour
		return label, words[1]
	case len(words) >= 6 && numeric(words[len(words)-4:]):
		return label, strings.Join(words[:len(words)-4], " ")
	}
	return label, tab.records(name)[0]
}

// records is split for cells of text, in which a doubled quote stands for one.
func (s separator) records(text string) []string {
	if s == spaces {
		return s.split(text)
	}
	reader := csv.NewReader(strings.NewReader(text))
	reader.Comma, reader.LazyQuotes, reader.TrimLeadingSpace = rune(s), true, s != tab
	cells, err := reader.Read()
	if err != nil {
		return s.split(text)
	}
	for i := range cells {
		cells[i] = strings.TrimSpace(cells[i])
	}
	return cells
}
