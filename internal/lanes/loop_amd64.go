//go:build amd64 && unix

package lanes

import "slices"

// loop gives registers to the values of a segment, and emits its kernels. A value that must leave its
// register goes to its own slot.
type loop struct {
	*assembler
	segment
	// Each kernel works on so many registers side by side, which hides its latency but leaves fewer for others.
	side   int
	holder []int32 // of each group of registers: a value, or none
	at     int     // the kernel
	busy   uint    // a bit for each group that it needs
}

func (a *assembler) loop(s segment) (entry int) {
	l := &loop{assembler: a, segment: s, side: s.sideBySide()}
	l.holder = slices.Repeat([]int32{none}, registers/l.side)
	return a.repeat(l.side*registerBytes, func() {
		for l.at = range s.kernels {
			l.kernel()
		}
	})
}

// sideBySide is 2 where the longest chain of results would leave the processor waiting.
func (s segment) sideBySide() int {
	const usualCycles, slowCycles = 4, 15 // of latency; a kernel's share of the throughput is about one
	ready, longest := make([]int, len(s.values)), 0
	for at, in := range s.kernels {
		start, cycles := 0, usualCycles
		for _, v := range s.inputs[at] {
			if v != none {
				start = max(start, ready[v])
			}
		}
		if in.Op == Div || in.Op == Sqrt {
			cycles = slowCycles
		}
		ready[s.results[at]] = start + cycles
		longest = max(longest, start+cycles)
	}
	if longest > len(s.kernels) {
		return 2
	}
	return 1
}

// emit applies an instruction to each register of some groups.
func (l *loop) emit(op vex, to, first int, second place, last ...byte) {
	for i := range l.side {
		own, source := 0, second
		if first != none {
			own = first*l.side + i
		}
		if source.register != none {
			source.register = source.register*l.side + i
		} else if source.base == toMemory {
			source.offset += i * registerBytes
		}
		l.encode(op, to*l.side+i, own, source)
		if l.text = append(l.text, last...); op == vBlend { // its mask is in the register that it writes
			l.text = append(l.text, byte(to*l.side+i)<<4)
		}
	}
}

func (l *loop) home(v *value) place {
	if v.constant {
		return l.number(v.k)
	}
	return place{none, toMemory, 8 * Width * int(v.slot)}
}

func (l *loop) where(v *value) place {
	if v.register != none {
		return inRegister(v.register)
	}
	return l.home(v)
}

func (l *loop) store(v *value) {
	if !v.stored {
		l.emit(vStore, v.register, none, l.home(v))
		v.stored = true
	}
}

// dispensable is how little a register is worth to a value. One that is in memory too loses least.
func (l *loop) dispensable(v *value, next int32) int {
	distance := int(next) - l.at
	if v.stored {
		const cheaper = 4 // it needs no store, and most kernels can read it where it is
		return cheaper * (distance + 1)
	}
	return distance
}

// weakest is the group that is best taken, and how dispensable it is.
func (l *loop) weakest() (group, score int) {
	const free = 1 << 30
	score = -1
	for g, held := range l.holder {
		if l.busy>>g&1 != 0 {
			continue
		} else if held == none {
			return g, free
		}
		if v := &l.values[held]; l.dispensable(v, v.reads[0]) > score {
			group, score = g, l.dispensable(v, v.reads[0])
		}
	}
	return group, score
}

// take empties a group for the present kernel.
func (l *loop) take() int {
	g, _ := l.weakest()
	if held := l.holder[g]; held != none {
		l.store(&l.values[held])
		l.values[held].register, l.holder[g] = none, none
	}
	l.busy |= 1 << g
	return g
}

// load puts a value into a register, if it is not in one.
func (l *loop) load(id int32) int {
	v := &l.values[id]
	if v.register == none {
		g := l.take()
		l.emit(vLoad, g, none, l.home(v))
		v.register, l.holder[g] = g, id
	}
	return v.register
}

// spent reports whether a value is in a register that nothing needs after this kernel.
func (l *loop) spent(id int32) bool {
	return id != none && l.values[id].register != none && len(l.values[id].reads) == 1
}

// reuse gives a group for the result: that of a spent operand, if there is one.
func (l *loop) reuse(operands ...int32) int {
	if i := slices.IndexFunc(operands, l.spent); i >= 0 {
		return l.values[operands[i]].register
	}
	return l.take()
}

func (l *loop) kernel() {
	inputs := l.inputs[l.at]
	l.busy = 0
	for _, id := range inputs {
		if id != none && l.values[id].register != none {
			l.busy |= 1 << l.values[id].register
		}
	}
	for _, id := range inputs { // what is read again soon is worth a register
		if id != none && l.values[id].register == none && len(l.values[id].reads) > 1 {
			if _, score := l.weakest(); score > l.dispensable(&l.values[id], l.values[id].reads[1]) {
				l.load(id)
			}
		}
	}
	to := l.operate(l.kernels[l.at].Op, inputs[0], inputs[1], inputs[2])
	for i, id := range inputs {
		if id == none || slices.Contains(inputs[:i], id) {
			continue
		}
		v := &l.values[id]
		if v.reads = v.reads[1:]; len(v.reads) == 0 && v.register != none {
			l.holder[v.register], v.register = none, none
		}
	}
	result := &l.values[l.results[l.at]]
	if result.register = to; result.wanted {
		l.store(result)
	}
	if len(result.reads) > 0 {
		l.holder[to] = l.results[l.at]
	}
}

// encodings has the main instruction of each kernel that loops take. Any other runs by itself. The long series,
// such as Exp, gain nothing here: they wait on their own results, which only many lanes at once can hide.
var encodings = [opCount]vex{
	Fma: vFma231, FmaK: vFma231, Fnma: vFma231.negated(), Mul: vMul, MulK: vMul, Add: vAdd, AddK: vAdd, Sub: vSub, Div: vDiv,
	Min: vMin, Max: vMax, If: vBlend, Less: vCompare, Abs: vAnd, Copy: vLoad, Floor: vRound, Sqrt: vSqrt,
}

func (op Op) fusable() bool { return encodings[op] != vex{} }

// operate emits a kernel, and gives the group that holds its result.
func (l *loop) operate(op Op, a, b, c int32) (to int) {
	at := func(id int32) place { return l.where(&l.values[id]) }
	switch op {
	case Fma, FmaK, Fnma:
		return l.multiplyAdd(a, b, c, op == Fnma)
	case Copy, Sqrt, Floor:
		switch to = l.reuse(a); {
		case op == Sqrt:
			l.emit(vSqrt, to, none, at(a))
		case op == Floor:
			l.emit(vRound, to, none, at(a), downwards)
		case to != l.values[a].register:
			l.emit(vLoad, to, none, at(a))
		}
	case Abs:
		first := l.load(a)
		to = l.reuse(a)
		l.emit(vAnd, to, first, l.constant(1<<63-1))
	case Less:
		first := l.load(a)
		to = l.reuse(a, b)
		l.emit(vCompare, to, first, at(b), lessThan)
		l.emit(vAnd, to, to, l.number(1))
	case If:
		condition, otherwise := l.load(a), l.load(c)
		if to = condition; !l.spent(a) || a == b || a == c {
			to = l.take()
		}
		l.emit(vCompare, to, condition, l.number(0), notEqual)
		l.emit(vBlend, to, otherwise, at(b))
	default:
		if commutes := encodings[op] == vMul || encodings[op] == vAdd; commutes && l.values[a].register == none && (l.values[b].register != none || len(l.values[b].reads) == 1) {
			a, b = b, a
		}
		first := l.load(a)
		to = l.reuse(a, b)
		l.emit(encodings[op], to, first, at(b))
	}
	return to
}

// multiplyAdd emits a·b + c. The instruction overwrites one of the three, and can read one other from memory.
func (l *loop) multiplyAdd(a, b, c int32, negated bool) (to int) {
	at := func(id int32) place { return l.where(&l.values[id]) }
	inMemory := func(id int32) bool { return l.values[id].register == none }
	operands := []int32{c, b, a}
	over := slices.IndexFunc(operands, l.spent)
	if over >= 0 {
		to = l.values[operands[over]].register
	} else {
		over, to = max(slices.IndexFunc(operands, inMemory), 0), l.take()
		l.emit(vLoad, to, none, at(operands[over]))
	}
	op, first, second := vFma231, a, b
	if over > 0 {
		op, first, second = vFma213, operands[3-over], c
	}
	if inMemory(first) && (!inMemory(second) || over == 0 && len(l.values[first].reads) == 1) {
		if first, second = second, first; over > 0 {
			op = vFma132
		}
	}
	if negated {
		op = op.negated()
	}
	register := l.load(first)
	l.emit(op, to, register, at(second))
	return to
}
