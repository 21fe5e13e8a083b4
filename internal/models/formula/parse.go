package formula

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/vbimage/vbimage/internal/fault"
)

// Limits on a formula. Its code is unrolled over the volumes, so its length multiplies.
const (
	MaxLength  = 2000
	MaxNesting = 64
	MaxNames   = 20
	maxName    = 40
)

// term is a node of a parsed formula: a number, a name, or an operator or function with arguments.
type term struct {
	column    int // from 0
	number    float64
	name      string
	operation *operation
	arguments []*term
}

// Formula is a parsed formula.
type Formula struct {
	Names []string // the parameters, in order of appearance
	text  []rune
	root  *term
}

type parser struct {
	*Formula
	at, depth int
}

// Parse reads a formula:
//
//	sum     = product {("+" | "-") product}
//	product = signed {("*" | "/") signed}
//	signed  = ("+" | "-") signed | atom [("^" | "**") signed]
//	atom    = number | name | function "(" sum {"," sum} ")" | "(" sum ")"
func Parse(text string) (*Formula, error) {
	p := parser{Formula: &Formula{text: []rune(strings.Map(plain, text))}}
	if len(p.text) > MaxLength {
		return nil, fault.New("the formula has %d characters, and the limit is %d", len(p.text), MaxLength).Hint("shorten it")
	}
	root, err := p.sum()
	if err != nil {
		return nil, err
	}
	switch c := p.peek(); {
	case c == ')':
		return nil, p.fail(p.at, "this ) closes nothing").Hint("remove it, or add its (")
	case p.at < len(p.text):
		return nil, p.fail(p.at, "expected an operator, but found %q", c).Hint("the operators are + - * / ^, and a product needs its *")
	}
	p.root = root
	return p.Formula, nil
}

// plain undoes what pasting from a paper does to operators and spaces.
func plain(c rune) rune {
	switch {
	case c == '−' || c == '–':
		return '-'
	case c == '×' || c == '·':
		return '*'
	case unicode.IsSpace(c):
		return ' '
	}
	return c
}

// fail shows the formula around a column, with a mark under it.
func (f *Formula) fail(column int, format string, args ...any) *fault.Error {
	from, to := max(0, column-60), min(len(f.text), column+20)
	shown := strings.Map(func(c rune) rune {
		if unicode.IsPrint(c) {
			return c
		}
		return '?'
	}, string(f.text[from:to]))
	return fault.New("column %d: %s\n  %s\n  %*s", column+1, fmt.Sprintf(format, args...), shown, column-from+1, "^")
}

// peek skips spaces and gives the next character, or 0 at the end.
func (p *parser) peek() rune {
	for p.at < len(p.text) && p.text[p.at] == ' ' {
		p.at++
	}
	return p.ahead(0)
}

func (p *parser) ahead(by int) rune {
	if p.at+by < len(p.text) {
		return p.text[p.at+by]
	}
	return 0
}

func (p *parser) chain(operators string, operand func() (*term, error)) (*term, error) {
	left, err := operand()
	for err == nil && strings.ContainsRune(operators, p.peek()) {
		t := &term{column: p.at, operation: find(string(p.text[p.at])), arguments: []*term{left, nil}}
		p.at++
		t.arguments[1], err = operand()
		left = t
	}
	return left, err
}

func (p *parser) sum() (*term, error) {
	return p.chain("+-", func() (*term, error) { return p.chain("*/", p.signed) })
}

func (p *parser) signed() (*term, error) {
	defer func() { p.depth-- }()
	p.depth++
	if p.depth > MaxNesting {
		return nil, p.fail(p.at, "the formula is nested more than %d deep", MaxNesting).Hint("flatten it")
	}
	left, symbol := &term{column: p.at}, string(p.peek()) // a sign has 0 on its left
	if symbol != "+" && symbol != "-" {
		var err error
		if left, err = p.atom(); err != nil {
			return nil, err
		}
		if p.peek() == '*' && p.ahead(1) == '*' {
			p.at++
		} else if p.peek() != '^' {
			return left, nil
		}
		symbol = "^"
	}
	column := p.at
	p.at++
	right, err := p.signed()
	return &term{column: column, operation: find(symbol), arguments: []*term{left, right}}, err
}

func isDigit(c rune) bool  { return '0' <= c && c <= '9' }
func isLetter(c rune) bool { return c == '_' || c < unicode.MaxASCII && unicode.IsLetter(c) }

func (p *parser) skip(while func(rune) bool) {
	for while(p.ahead(0)) {
		p.at++
	}
}

func (p *parser) atom() (*term, error) {
	switch c := p.peek(); {
	case isDigit(c) || c == '.':
		return p.number()
	case isLetter(c):
		return p.word()
	case c == '(':
		start := p.at
		inside, err := p.arguments()
		if err == nil && len(inside) > 1 {
			err = p.fail(start, "these brackets hold a list").Hint("write numbers with a decimal point")
		}
		return inside[0], err
	case p.at == len(p.text):
		return nil, p.fail(p.at, "the formula ends where a value is expected").Hint("complete it; in a shell, put it in single quotes")
	default:
		return nil, p.fail(p.at, "expected a number, a name or (, but found %q", c).Hint("names are ASCII letters, digits and _")
	}
}

func (p *parser) number() (*term, error) {
	start := p.at
	p.skip(func(c rune) bool { return isDigit(c) || c == '.' })
	if e, sign := p.ahead(0), p.ahead(1); (e == 'e' || e == 'E') && (isDigit(sign) || (sign == '+' || sign == '-') && isDigit(p.ahead(2))) {
		p.at += 2
		p.skip(isDigit)
	}
	x, err := strconv.ParseFloat(string(p.text[start:p.at]), 64)
	if err != nil {
		return nil, p.fail(start, "%s is not a finite number", string(p.text[start:p.at])).Hint("write it as 1.5 or 2e-3")
	}
	return &term{column: start, number: x}, nil
}

func (p *parser) word() (t *term, err error) {
	t = &term{column: p.at}
	p.skip(func(c rune) bool { return isLetter(c) || isDigit(c) })
	name := string(p.text[t.column:p.at])
	t.operation = find(name)
	switch called := p.peek() == '('; {
	case called && t.operation == nil:
		return nil, p.fail(t.column, "%s is not a function", name).Hint("the functions are %s; a product needs its *", functionNames())
	case called:
		if t.arguments, err = p.arguments(); err == nil && len(t.arguments) != t.operation.arity {
			err = p.fail(t.column, "%s takes %d arguments, not %d", name, t.operation.arity, len(t.arguments)).
				Hint("separate arguments by commas, and write numbers with a decimal point")
		}
		return t, err
	case t.operation != nil:
		return nil, p.fail(t.column, "%s is a function", name).Hint("write %s(...)", name)
	case name == "pi":
		t.number = math.Pi
		return t, nil
	}
	t.name = name
	return t, p.declare(t)
}

// declare notes a parameter. Its name becomes part of file names, which may not tell case apart.
func (p *parser) declare(t *term) error {
	twin := slices.IndexFunc(p.Names, func(name string) bool { return strings.EqualFold(name, t.name) })
	switch {
	case t.name == "t" || twin >= 0 && p.Names[twin] == t.name:
	case twin >= 0:
		return p.fail(t.column, "%s and %s differ only in case", t.name, p.Names[twin]).Hint("rename one of them")
	case len(t.name) > maxName || len(p.Names) == MaxNames:
		return p.fail(t.column, "a formula may have %d parameters, of up to %d characters", MaxNames, maxName).
			Hint("use fewer or shorter names")
	default:
		p.Names = append(p.Names, t.name)
	}
	return nil
}

// arguments reads a list in brackets. The list is never empty, even with an error.
func (p *parser) arguments() (list []*term, err error) {
	open := p.at
	for {
		p.at++
		argument, err := p.sum()
		list = append(list, argument)
		switch c := p.peek(); {
		case err != nil:
			return list, err
		case c == ')':
			p.at++
			return list, nil
		case p.at == len(p.text):
			return list, p.fail(open, "this ( is never closed").Hint("add its )")
		case c != ',':
			return list, p.fail(p.at, "expected an operator or ), but found %q", c).Hint("a product needs its *")
		}
	}
}
