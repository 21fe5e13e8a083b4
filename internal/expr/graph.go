// Package expr turns formulas into vector code. A model or an update rule is written once, as
// arithmetic on Values that stand for one number per voxel. The package differentiates it
// symbolically, removes repeated and constant work, and compiles it to the kernels of lanes.
//
// A Graph is built on one goroutine. Its Programs are then read-only, and each worker runs them
// on a Machine of its own.
package expr

import (
	"math"
	"math/bits"
	"slices"

	"github.com/vbimage/vbimage/internal/lanes"
)

type id int32

type kind uint8

const (
	kindNone kind = iota // of id 0, which stands for a missing operand
	kindConst
	kindVar
	kindKernel
	kindCall   // an operation on many values at once
	kindResult // one of its results
)

// node is comparable, so that a formula built twice is stored and computed once.
type node struct {
	kind    kind
	op      lanes.Op
	a, b, c id
	k       uint64 // bits of a constant, or the serial number of a variable, call or result
}

// Graph holds the formulas of one fit.
type Graph struct {
	nodes []node
	// reach has, by id, a bit for each State variable that a value depends on. Variables share bits, so
	// only a clear one is certain.
	reach         []uint64
	states        int
	index         []id // a hash table of the nodes; a map of them takes most of the time and memory of compiling
	diffs         map[derivative]id
	intermediates []id
	calls         []call
	anchors       []id
	layout
}

// Value is a formula, with one number for each lane. The zero Value means "none".
type Value struct {
	g  *Graph
	id id
}

// NewGraph returns an empty graph.
func NewGraph() *Graph {
	return &Graph{
		nodes:  []node{{}},
		reach:  []uint64{0},
		index:  make([]id, 1<<10),
		diffs:  map[derivative]id{},
		layout: layout{slots: map[id]lanes.Slot{}},
	}
}

func (g *Graph) intern(n node) Value {
	entry := g.find(n)
	if *entry != 0 {
		return Value{g, *entry}
	}
	checkSize(len(g.nodes))
	at := id(len(g.nodes))
	g.nodes = append(g.nodes, n)
	g.reach = append(g.reach, g.reach[n.a]|g.reach[n.b]|g.reach[n.c])
	if *entry = at; 2*len(g.nodes) > len(g.index) {
		g.index = make([]id, 4*len(g.index))
		for old, n := range g.nodes[1:] {
			*g.find(n) = id(1 + old)
		}
	}
	return Value{g, at}
}

// find gives the entry of the index that holds a node, or the empty one that is to hold it.
func (g *Graph) find(n node) *id {
	const golden = 0x9e3779b97f4a7c15
	mix := func(hash, more uint64) uint64 {
		hi, lo := bits.Mul64(hash^more, golden)
		return hi ^ lo
	}
	hash := mix(mix(mix(n.k, golden), uint64(n.a)<<32|uint64(n.b)), uint64(n.c)<<32|uint64(n.op)<<8|uint64(n.kind))
	for ; ; hash++ {
		if entry := &g.index[hash&uint64(len(g.index)-1)]; *entry == 0 || g.nodes[*entry] == n {
			return entry
		}
	}
}

// Const is the same number in every lane.
func (g *Graph) Const(x float64) Value {
	if x == 0 {
		x = 0 // and not −0, which would be a second node that folding misses
	}
	return g.intern(node{kind: kindConst, k: math.Float64bits(x)})
}

// Input is a variable that is set once for each voxel, such as a measurement. What depends on
// inputs alone is computed once too, by the Setup program.
func (g *Graph) Input() Value {
	v := g.intern(node{kind: kindVar, k: uint64(len(g.nodes))})
	g.reserve(v.id)
	return v
}

// Define turns an Input into a formula of other inputs. It lets a value be used before it is known,
// and must come before anything is compiled.
func (g *Graph) Define(input, value Value) {
	if input.node().kind != kindVar || !input.Invariant() || !value.Invariant() {
		panic("expr: only an Input can be defined, and only by inputs")
	}
	delete(g.slots, input.id)
	g.nodes[input.id] = node{kind: kindKernel, op: lanes.Copy, a: value.id}
}

// State is a variable that changes while a voxel is fitted.
func (g *Graph) State() Value {
	v := g.Input()
	g.reach[v.id] = 1 << (g.states % 64)
	g.states++
	return v
}

// States returns n new State variables.
func (g *Graph) States(n int) []Value {
	vars := make([]Value, n)
	for i := range vars {
		vars[i] = g.State()
	}
	return vars
}

// Graph is the graph that v belongs to.
func (v Value) Graph() *Graph { return v.g }

// Exists reports whether v is not the zero Value.
func (v Value) Exists() bool { return v.g != nil }

// Constant returns v's number, if it is known without any voxel.
func (v Value) Constant() (float64, bool) {
	n := v.node()
	return math.Float64frombits(n.k), n.kind == kindConst
}

// Invariant reports whether v depends on no State variable.
func (v Value) Invariant() bool { return v.g.reach[v.id] == 0 }

// Is reports whether v is the constant x.
func (v Value) Is(x float64) bool {
	k, ok := v.Constant()
	return ok && k == x
}

// Anchor asks that v be computed before the values that are anchored after it. Anchoring the
// running sums over a long series makes the code finish each row while it is in the cache.
func (v Value) Anchor() Value {
	v.g.anchors = append(v.g.anchors, v.id)
	return v
}

// DependsOn reports whether any of the values is computed from x.
func DependsOn(x Value, values ...Value) bool {
	g := x.g
	last := x.id
	for _, v := range values {
		if g.reach[x.id]&^g.reach[v.id] == 0 {
			last = max(last, v.id)
		}
	}
	reached := make([]bool, last+1)
	reached[x.id] = true
	for at := x.id + 1; at <= last; at++ {
		n := g.nodes[at]
		reached[at] = reached[n.a] || reached[n.b] || reached[n.c] ||
			n.kind == kindCall && slices.ContainsFunc(g.calls[n.k].inputs, func(input id) bool { return reached[input] })
	}
	for _, v := range values {
		if v.id <= last && reached[v.id] {
			return true
		}
	}
	return false
}

func (v Value) node() node { return v.g.nodes[v.id] }

func (g *Graph) operands(at id) []id {
	n := g.nodes[at]
	if n.kind == kindCall {
		return g.calls[n.k].inputs
	}
	all := []id{n.a, n.b, n.c}
	for len(all) > 0 && all[len(all)-1] == 0 {
		all = all[:len(all)-1]
	}
	return all
}

func (g *Graph) values(ids []id) []Value {
	return Each(len(ids), func(i int) Value { return Value{g, ids[i]} })
}
