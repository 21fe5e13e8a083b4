// Package lanes runs arithmetic on many voxels at once. Each kernel applies one operation to
// Width lanes, and a Code is a list of kernels that runs without returning to Go.
//
// No kernel mixes lanes, so a voxel's result cannot depend on its neighbours in a block. The AVX2,
// AVX-512 and NEON kernels agree to the bit; the Go kernels are the reference, and differ from them
// only by rounding.
package lanes

import "unsafe"

//go:generate go run -C _generate . -out ../kernels_amd64.s -stubs ../kernels_amd64.go -pkg lanes -ops ../ops.go -neon ../kernels_arm64.s

// Vec holds one value for each lane.
type Vec [Width]float64

// Slot is the index of a Vec in the memory that a Code runs on.
type Slot uint32

// Op names a kernel.
type Op uint32

// Instr applies a kernel. Operands that the kernel does not read are ignored, and Dst may be one
// of the operands.
type Instr struct {
	Op           Op
	Dst, A, B, C Slot
	K            float64
}

// Code is a list of instructions.
type Code struct {
	instrs    []Instr
	slots     int
	scratch   []Slot
	constants map[Slot]float64
	fused     fused
}

// Append adds an instruction to the end. It must not follow a run.
func (c *Code) Append(in Instr) {
	if in.Op >= opCount {
		panic("lanes: unknown kernel")
	}
	c.instrs = append(c.instrs, in)
	c.slots = max(c.slots, int(max(in.Dst, in.A, in.B, in.C))+1)
}

// Discard says that nothing reads what the code leaves in some slots.
func (c *Code) Discard(slots []Slot) { c.scratch = slots }

// Know says that a slot always holds one number in every lane.
func (c *Code) Know(slot Slot, k float64) {
	if c.constants == nil {
		c.constants = map[Slot]float64{}
	}
	c.constants[slot] = k
}

// Len is the number of instructions.
func (c *Code) Len() int { return len(c.instrs) }

// Run executes the code on memory with the given kernels.
func (c *Code) Run(set Set, memory []Vec) {
	if len(c.instrs) == 0 {
		return
	}
	// The assembly checks no bounds, so this one check stands for all of them.
	if len(memory) < c.slots {
		panic("lanes: memory is smaller than the code needs")
	}
	if !c.runFused(set, memory) {
		run(set, c.instrs, memory)
	}
}

// NewMemory returns zeroed slots that start on a cache line, so that no vector straddles two.
func NewMemory(slots int) []Vec {
	const line = 8
	raw := make([]float64, slots*Width+line)
	skip := (line - int(uintptr(unsafe.Pointer(&raw[0]))/8%line)) % line
	return unsafe.Slice((*Vec)(unsafe.Pointer(&raw[skip])), slots)
}

// Fill sets every lane to x.
func (v *Vec) Fill(x float64) {
	for i := 0; i < Width; i += 8 { // a turn of the loop costs more than a store
		v[i], v[i+1], v[i+2], v[i+3], v[i+4], v[i+5], v[i+6], v[i+7] = x, x, x, x, x, x, x, x
	}
}

// pick is the conditional that the formulas of kernels use.
func pick(condition bool, yes, no float64) float64 {
	if condition {
		return yes
	}
	return no
}
