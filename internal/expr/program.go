package expr

import (
	"maps"
	"slices"

	"github.com/vbimage/vbimage/internal/lanes"
)

// Stage is a set of assignments to State variables. They are simultaneous: every right-hand side
// sees the variables as they were before the stage.
type Stage struct{ assignments []assignment }

type assignment struct{ to, from id }

// Set assigns a value to a variable.
func (s *Stage) Set(variable, value Value) {
	if variable.node().kind != kindVar || variable.Invariant() {
		panic("expr: only a State variable can be assigned")
	}
	if variable != value {
		s.assignments = append(s.assignments, assignment{variable.id, value.id})
	}
}

// SetAll assigns values to variables, pair by pair.
func (s *Stage) SetAll(variables, values []Value) {
	for i, variable := range variables {
		s.Set(variable, values[i])
	}
}

// Empty reports whether the stage assigns nothing.
func (s *Stage) Empty() bool { return len(s.assignments) == 0 }

// Keep assigns a value to a new variable, from which a Machine can read it.
func (s *Stage) Keep(value Value) Value {
	variable := value.g.State()
	s.Set(variable, value)
	return variable
}

// Program is compiled code.
type Program struct {
	parts []*part
	reads map[lanes.Slot]bool // of variables and invariant values that it has not itself written
}

// part is a run of kernels, and then perhaps something that Go does.
type part struct {
	code lanes.Code
	then func(set lanes.Set, memory []lanes.Vec)
}

func (p *Program) last() *part {
	if n := len(p.parts); n == 0 || p.parts[n-1].then != nil {
		p.parts = append(p.parts, &part{})
	}
	return p.parts[len(p.parts)-1]
}

func (p *Program) emit(in lanes.Instr) {
	code := &p.last().code
	checkSize(code.Len())
	code.Append(in)
}

// Len is the number of kernels that the program runs.
func (p *Program) Len() (n int) {
	for _, part := range p.parts {
		n += part.code.Len()
	}
	return n
}

// Compile makes a program that runs the stages in turn.
func (g *Graph) Compile(stages ...Stage) *Program { return g.compile(false, stages) }

// Setup makes the program that must run once for each voxel, after its inputs are set and before
// the given programs. It computes what those need of the inputs. Given none, it serves all so far.
func (g *Graph) Setup(programs ...*Program) *Program {
	var stage Stage
	for _, at := range g.hoisted {
		if programs == nil || slices.ContainsFunc(programs, func(p *Program) bool { return p != nil && p.reads[g.slots[at]] }) {
			stage.assignments = append(stage.assignments, assignment{at, at})
		}
	}
	return g.compile(true, []Stage{stage})
}

func (g *Graph) compile(setup bool, stages []Stage) *Program {
	p := &Program{reads: map[lanes.Slot]bool{}}
	written := map[id]bool{}
	for _, stage := range stages {
		c := compiler{Graph: g, program: p, setup: setup, written: written}
		c.compile(stage)
		for _, a := range stage.assignments {
			written[a.to] = true
		}
	}
	p.last().code.Discard(g.scratch)
	return p
}

// Carried lists the slots of the given variables, and those that hold a voxel's state between
// runs of the given programs.
func Carried(variables []Value, programs ...*Program) []lanes.Slot {
	all := map[lanes.Slot]bool{}
	for _, v := range variables {
		all[v.g.slots[v.id]] = true
	}
	for _, p := range programs {
		maps.Copy(all, p.reads)
	}
	return slices.Sorted(maps.Keys(all))
}
