package expr

import (
	"maps"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/lanes"
)

// Stage is a set of assignments to State variables. They are simultaneous: every right-hand side
// sees the variables as they were before the stage.
type Stage struct{ assignments []assignment }

type assignment struct{ to, from id }

// Set assigns a value to a variable.
func (s *Stage) Set(variable, value Value) {
	if variable.node().kind != kindVar || variable.g.steady[variable.id] {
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
	code  lanes.Code
	reads map[lanes.Slot]bool // of variables and steady values that it has not itself written
}

// Len is the number of kernels that the program runs.
func (p *Program) Len() int { return p.code.Len() }

// Compile makes a program that runs the stages in turn.
func (g *Graph) Compile(stages ...Stage) *Program { return g.compile(false, stages) }

// Setup makes the program that must run once for each voxel, after its inputs are set and before
// any other program. It computes what those need of the inputs, so compile it after them.
func (g *Graph) Setup() *Program {
	var stage Stage
	for _, at := range g.hoisted {
		stage.assignments = append(stage.assignments, assignment{at, at})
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

// layout gives out the slots of a Machine's memory.
type layout struct {
	count   lanes.Slot
	slots   map[id]lanes.Slot // of variables, constants and hoisted values
	scratch []lanes.Slot      // shared by all programs
	hoisted []id
}

func (l *layout) reserve(at id) {
	l.slots[at] = l.count
	l.count++
}

// compiler emits one stage.
type compiler struct {
	*Graph
	program *Program
	setup   bool
	written map[id]bool // by earlier stages

	uses    []int32           // by id: reads that are still to be emitted
	targets map[id]id         // a variable that each value is assigned to
	home    map[id]lanes.Slot // of the values computed so far
	inPlace map[id]bool       // values that were computed straight into their variable
	free    []lanes.Slot
}

func (c *compiler) compile(stage Stage) {
	c.uses = make([]int32, len(c.nodes))
	c.targets, c.home, c.inPlace = map[id]id{}, map[id]lanes.Slot{}, map[id]bool{}
	c.free = slices.Clone(c.scratch)
	slices.Reverse(c.free)
	for _, a := range stage.assignments {
		c.count(a.from)
		c.targets[a.from] = a.to
	}
	for _, at := range c.anchors {
		if c.uses[at] > 0 && !c.stored(at) {
			c.compute(at)
		}
	}
	from := make([]lanes.Slot, len(stage.assignments))
	for i, a := range stage.assignments {
		from[i] = c.compute(a.from)
		if c.nodes[a.from].kind == kindVar && c.overwrites(stage, a.from) {
			saved := c.take()
			c.program.code.Append(lanes.Instr{Op: lanes.Copy, Dst: saved, A: from[i]})
			from[i] = saved
		}
	}
	for i, a := range stage.assignments {
		if to := c.slots[a.to]; to != from[i] {
			c.program.code.Append(lanes.Instr{Op: lanes.Copy, Dst: to, A: from[i]})
		}
	}
}

func (c *compiler) overwrites(stage Stage, variable id) bool {
	return slices.ContainsFunc(stage.assignments, func(a assignment) bool { return a.to == variable })
}

// stored reports whether a value has a slot of its own, and is not computed by this stage.
func (c *compiler) stored(at id) bool {
	kind := c.nodes[at].kind
	return kind == kindConst || kind == kindVar || c.steady[at] && !c.setup
}

func (c *compiler) count(at id) {
	if c.uses[at]++; c.uses[at] == 1 && !c.stored(at) {
		for _, operand := range c.operands(at) {
			c.count(operand)
		}
	}
}

// compute emits whatever a value still needs, and returns its slot.
func (c *compiler) compute(at id) lanes.Slot {
	if c.stored(at) {
		return c.storage(at)
	}
	if slot, ok := c.home[at]; ok {
		return slot
	}
	in, operands := c.instruction(at)
	for i, field := range []*lanes.Slot{&in.A, &in.B, &in.C}[:len(operands)] {
		*field = c.compute(operands[i])
	}
	c.release(operands)
	in.Dst = c.place(at)
	c.program.code.Append(in)
	return in.Dst
}

func (c *compiler) storage(at id) lanes.Slot {
	kind := c.nodes[at].kind
	if _, ok := c.slots[at]; !ok {
		c.reserve(at)
		if kind != kindConst {
			c.hoisted = append(c.hoisted, at)
		}
	}
	if kind != kindConst && !c.written[at] {
		c.program.reads[c.slots[at]] = true
	}
	return c.slots[at]
}

// place finds a slot for a new value: its variable's, once nothing reads the old content.
func (c *compiler) place(at id) lanes.Slot {
	if to, ok := c.targets[at]; ok && (c.setup || c.uses[to] == 0) {
		c.home[at], c.inPlace[at] = c.slots[to], true
	} else {
		c.home[at] = c.take()
	}
	return c.home[at]
}

func (c *compiler) take() lanes.Slot {
	if n := len(c.free); n > 0 {
		slot := c.free[n-1]
		c.free = c.free[:n-1]
		return slot
	}
	c.scratch = append(c.scratch, c.layout.count)
	c.layout.count++
	return c.layout.count - 1
}

func (c *compiler) release(operands []id) {
	for _, at := range operands {
		if c.uses[at]--; c.uses[at] == 0 && !c.stored(at) && !c.inPlace[at] {
			c.free = append(c.free, c.home[at])
		}
	}
}

// instruction picks the kernel for a node. Constants ride in the instruction where they can, and
// a product that is used once is fused into its sum.
func (c *compiler) instruction(at id) (lanes.Instr, []id) {
	n := c.nodes[at]
	k, scalar := c.scalar(n.b)
	switch {
	case n.op == lanes.Add && c.fusable(n.b):
		return c.fuse(n.b, n.a, lanes.Fma, 1)
	case n.op == lanes.Add && c.fusable(n.a):
		return c.fuse(n.a, n.b, lanes.Fma, 1)
	case n.op == lanes.Sub && c.fusable(n.b):
		return c.fuse(n.b, n.a, lanes.Fnma, -1)
	case n.op == lanes.Add && scalar:
		return lanes.Instr{Op: lanes.AddK, K: k}, []id{n.a}
	case n.op == lanes.Mul && scalar:
		return lanes.Instr{Op: lanes.MulK, K: k}, []id{n.a}
	}
	return lanes.Instr{Op: n.op}, c.operands(at)
}

func (c *compiler) scalar(at id) (float64, bool) {
	return math.Float64frombits(c.nodes[at].k), c.nodes[at].kind == kindConst
}

func (c *compiler) fusable(at id) bool {
	_, computed := c.home[at]
	n := c.nodes[at]
	return n.kind == kindKernel && n.op == lanes.Mul && c.uses[at] == 1 && !computed && !c.stored(at)
}

func (c *compiler) fuse(product, addend id, op lanes.Op, sign float64) (lanes.Instr, []id) {
	n := c.nodes[product]
	c.uses[product] = 0
	if k, ok := c.scalar(n.b); ok {
		c.uses[n.a]++ // it fills the unread operand B too
		return lanes.Instr{Op: lanes.FmaK, K: sign * k}, []id{n.a, n.a, addend}
	}
	return lanes.Instr{Op: op}, []id{n.a, n.b, addend}
}
