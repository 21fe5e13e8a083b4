//go:build amd64 && unix

package lanes

import "slices"

// longestLoop keeps a loop in the cache of decoded instructions, and its slots in the first data cache.
const longestLoop = 256

// segment is a run of kernels that can share a loop, or else a run of those that cannot.
type segment struct {
	kernels []Instr
	values  []value    // nil if the kernels run by themselves
	inputs  [][3]int32 // of each kernel, in values
	results []int32
}

// value is what a slot holds for a while, or a constant.
type value struct {
	slot     Slot
	constant bool
	k        float64
	wanted   bool    // its slot is read after the loop
	reads    []int32 // the kernels that have still to read it
	stored   bool    // it is in its slot
	register int     // or none
}

const none = -1

// slot is that of one of a kernel's operands, unless the operand is K.
func (in Instr) slot(operand rune) Slot { return [...]Slot{in.A, in.B, in.C}[operand-'A'] }

// segments works backwards, since a loop need only store what is read after it.
func (c *Code) segments() (all []segment) {
	live := slices.Repeat([]bool{true}, c.slots)
	for _, slot := range c.scratch {
		if int(slot) < len(live) {
			live[slot] = false
		}
	}
	held := slices.Repeat([]int32{none}, c.slots)
	for end := len(c.instrs); end > 0; {
		fusable, start := c.instrs[end-1].Op.fusable(), end-1
		for start > 0 && c.instrs[start-1].Op.fusable() == fusable && end-start < longestLoop {
			start--
		}
		s := segment{kernels: c.instrs[start:end]}
		if fusable {
			s.findValues(live, held, c.constants)
		}
		for _, in := range slices.Backward(s.kernels) {
			live[in.Dst] = false
			for _, operand := range operands[in.Op] {
				if operand != 'K' {
					live[in.slot(operand)] = true
				}
			}
		}
		all, end = append(all, s), start
	}
	slices.Reverse(all)
	return all
}

// findValues names each value once. held is the value in each slot, and is left empty as it came.
func (s *segment) findValues(live []bool, held []int32, constants map[Slot]float64) {
	add := func(v value) int32 {
		v.register = none
		s.values = append(s.values, v)
		return int32(len(s.values) - 1)
	}
	for at, in := range s.kernels {
		inputs := [3]int32{none, none, none}
		for i, operand := range operands[in.Op] {
			if operand == 'K' {
				inputs[i] = add(value{constant: true, k: in.K, stored: true})
			} else if slot := in.slot(operand); held[slot] != none {
				inputs[i] = held[slot]
			} else {
				k, constant := constants[slot]
				inputs[i] = add(value{slot: slot, constant: constant, k: k, stored: true})
				held[slot] = inputs[i]
			}
			if v := &s.values[inputs[i]]; !slices.Contains(inputs[:i], inputs[i]) {
				v.reads = append(v.reads, int32(at))
			}
		}
		held[in.Dst] = add(value{slot: in.Dst})
		s.inputs, s.results = append(s.inputs, inputs), append(s.results, held[in.Dst])
	}
	for i := range s.values {
		if v := &s.values[i]; held[v.slot] == int32(i) {
			v.wanted, held[v.slot] = live[v.slot], none
		}
	}
}
