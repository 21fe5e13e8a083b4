package main

import (
	"fmt"
	"math"

	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// isa is what differs between AVX2 and AVX-512.
type isa struct {
	bytes int // of one register
	group int // registers worked on side by side, to hide latency
}

// value is a group of registers or memory operands.
type value []operand.Op

// instruction takes its operands in Go's order: sources last to first, then the destination.
type instruction func(...operand.Op)

// emitter lets a kernel be written once for both instruction sets.
type emitter struct {
	isa
	pc, memory reg.Register
	address    map[int]reg.Register // by field of the instruction
	offset     int                  // of the current group within a slot
}

func (e *emitter) register() operand.Op {
	if e.bytes == 64 {
		return build.ZMM()
	}
	return build.YMM()
}

func (e *emitter) each(f func(i int) operand.Op) value {
	v := make(value, e.group)
	for i := range v {
		v[i] = f(i)
	}
	return v
}

// slot is the memory that a field of the current instruction points to.
func (e *emitter) slot(field int) value {
	if e.address[field] == nil {
		r := build.GP64()
		build.MOVL(operand.Mem{Base: e.pc, Disp: field}, r.As32())
		build.SHLQ(operand.U8(slotShift), r)
		build.ADDQ(e.memory, r)
		e.address[field] = r
	}
	return e.each(func(i int) operand.Op {
		return operand.Mem{Base: e.address[field], Disp: e.offset + i*e.bytes}
	})
}

func (e *emitter) a() value { return e.clone(e.slot(fieldA)) }
func (e *emitter) b() value { return e.slot(fieldB) }
func (e *emitter) c() value { return e.slot(fieldC) }
func (e *emitter) k() value { return e.broadcast(operand.Mem{Base: e.pc, Disp: fieldK}) }

func (e *emitter) store(v value) {
	for i, dst := range e.slot(fieldDst) {
		build.VMOVUPD(v[i], dst)
	}
}

func (e *emitter) clone(v value) value {
	return e.each(func(i int) operand.Op {
		r := e.register()
		build.VMOVUPD(v[i], r)
		return r
	})
}

func (e *emitter) broadcast(from operand.Mem) value {
	r := e.register()
	build.VBROADCASTSD(from, r)
	return e.each(func(int) operand.Op { return r })
}

var constants = map[uint64]operand.Mem{}

func (e *emitter) bits(x uint64) value {
	if _, ok := constants[x]; !ok {
		constants[x] = build.ConstData(fmt.Sprintf("k%016x", x), operand.U64(x))
	}
	return e.broadcast(constants[x])
}

func (e *emitter) number(x float64) value { return e.bits(math.Float64bits(x)) }

// binary gives x∘y in new registers; y may be in memory.
func (e *emitter) binary(op instruction, x, y value) value {
	return e.each(func(i int) operand.Op {
		r := e.register()
		op(y[i], x[i], r)
		return r
	})
}

func (e *emitter) immediate(op instruction, x value, k uint8) value {
	return e.binary(op, x, e.each(func(int) operand.Op { return operand.U8(k) }))
}

// fused applies one of the multiply-add instructions, which overwrite acc.
func (e *emitter) fused(op instruction, acc, x, y value) value {
	for i := range acc {
		op(y[i], x[i], acc[i])
	}
	return acc
}

// Predicates of VCMPPD.
const (
	less     = 0x11 // false for NaN
	notEqual = 0x04 // true for NaN
)

// choose gives yes where x and y satisfy the predicate, and no elsewhere; y and yes may be in memory.
func (e *emitter) choose(predicate uint8, x, y, yes, no value) value {
	return e.each(func(i int) operand.Op {
		r := e.register()
		if e.bytes == 64 {
			build.VCMPPD(operand.U8(predicate), y[i], x[i], reg.K1)
			build.VMOVUPD(no[i], r)
			build.VMOVUPD(yes[i], reg.K1, r)
		} else {
			build.VCMPPD(operand.U8(predicate), y[i], x[i], r)
			build.VBLENDVPD(r, yes[i], no[i], r)
		}
		return r
	})
}

// polynomial is the sum of coefficient(i)·xⁱ up to the given degree.
func (e *emitter) polynomial(x value, degree int, coefficient func(i int) float64) value {
	sum := e.clone(e.number(coefficient(degree)))
	for i := degree - 1; i >= 0; i-- {
		e.fused(build.VFMADD213PD, sum, x, e.number(coefficient(i)))
	}
	return sum
}
