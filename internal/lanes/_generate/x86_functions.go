package main

import (
	"fmt"

	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// x86Run is the dispatcher and the kernelBackend of AVX2 and AVX-512.
type x86Run struct {
	x86
	pc, left, memory, op reg.Register
	address              map[field]reg.Register // of the slots that the current kernel has used
	offset               int                    // of the current strip within a slot
}

// x86Interpreter emits a function that executes a list of instructions.
func x86Interpreter(name string, set isa) {
	build.TEXT(name, build.NOSPLIT, "func(code *uint32, count int, memory *float64)")
	build.Pragma("noescape")
	e := &x86Run{x86: x86{isa: set}}
	e.pc = build.Load(build.Param("code"), build.GP64())
	e.left = build.Load(build.Param("count"), build.GP64())
	e.memory = build.Load(build.Param("memory"), build.GP64())

	e.label("next")
	e.op = build.GP32()
	build.MOVL(e.field(fieldOp), e.op)
	dispatch(e, 0, len(kernels))
}

func (e *x86Run) field(f field) operand.Mem { return operand.Mem{Base: e.pc, Disp: int(f)} }

func (e *x86Run) label(name string) { build.Label(name) }

func (e *x86Run) jumpFrom(op int, label string) {
	build.CMPL(e.op, operand.U8(op))
	build.JAE(operand.LabelRef(label))
}

func (e *x86Run) kernel(k kernel) {
	build.Comment(k.name + ": " + k.doc)
	e.address = map[field]reg.Register{}
	for e.offset = 0; e.offset < slotBytes; e.offset += e.stripBytes() {
		e.store(k.body(emitter{e}), e.slot(fieldDst))
	}
	build.ADDQ(operand.U8(instrSize), e.pc)
	build.DECQ(e.left)
	build.JNZ(operand.LabelRef("next"))
	build.VZEROUPPER()
	build.RET()
}

func (e *x86Run) slot(f field) value {
	if e.address[f] == nil {
		r := build.GP64()
		build.MOVL(e.field(f), r.As32())
		build.SHLQ(operand.U8(slotShift), r)
		build.ADDQ(e.memory, r)
		e.address[f] = r
	}
	return e.strip(e.address[f], e.offset)
}

func (e *x86Run) k() value { return e.broadcast(e.field(fieldK)) }

// x86Sums is the productBackend of AVX2 and AVX-512.
type x86Sums struct {
	x86
	out, in, n  reg.Register
	rows        [productRows]reg.Register // of the weights
	index, slot reg.Register              // of the current input
	offset      int                       // of the current strip within a slot
}

// x86Product emits the function behind lanes.Product.
func x86Product(name string, set isa) {
	build.TEXT(name, build.NOSPLIT, "func(out, weights, in *float64, n int)")
	build.Pragma("noescape")
	e := &x86Sums{x86: x86{isa: set}}
	e.out = build.Load(build.Param("out"), build.GP64())
	e.in = build.Load(build.Param("in"), build.GP64())
	e.n = build.Load(build.Param("n"), build.GP64())
	e.rows[0] = build.Load(build.Param("weights"), build.GP64())
	for r := 1; r < productRows; r++ {
		e.rows[r] = build.GP64()
		build.LEAQ(operand.Mem{Base: e.rows[r-1], Index: e.n, Scale: 8}, e.rows[r])
	}
	for ; e.offset < slotBytes; e.offset += e.stripBytes() {
		product(e)
	}
	build.VZEROUPPER()
	build.RET()
}

func (e *x86Sums) eachInput(body func()) {
	e.index, e.slot = build.GP64(), build.GP64()
	label := fmt.Sprint("strip", e.offset)
	build.XORQ(e.index, e.index)
	build.MOVQ(e.in, e.slot)
	build.Label(label)
	body()
	build.ADDQ(operand.U32(slotBytes), e.slot)
	build.INCQ(e.index)
	build.CMPQ(e.index, e.n)
	build.JLT(operand.LabelRef(label))
}

func (e *x86Sums) input() value { return e.strip(e.slot, e.offset) }

func (e *x86Sums) weight(row int) value {
	return e.broadcast(operand.Mem{Base: e.rows[row], Index: e.index, Scale: 8})
}

func (e *x86Sums) output(row int, sum value) { e.store(sum, e.strip(e.out, row*slotBytes+e.offset)) }
