// Command generate writes the AVX2, AVX-512 and NEON kernels of package lanes, their names, and their reference in Go.
package main

import (
	"flag"
	"log"

	"github.com/mmcloughlin/avo/build"
)

// A slot is 512 bytes: wide enough to hide the cost of dispatch, and small enough that the
// working set of a fit stays in the first-level cache.
const (
	slotShift = 9
	slotBytes = 1 << slotShift
	width     = slotBytes / 8
)

// field is an offset in lanes.Instr.
type field int

// The layout of lanes.Instr.
const (
	fieldOp   field = 0
	fieldDst  field = 4
	fieldA    field = 8
	fieldB    field = 12
	fieldC    field = 16
	fieldK    field = 24
	instrSize       = 32
)

var (
	opsFile  = flag.String("ops", "", "Go file for the names of the kernels and their loops in Go")
	neonFile = flag.String("neon", "", "assembly file for the NEON kernels")
)

func main() {
	avx2, avx512 := isa{bytes: 32, group: 2}, isa{bytes: 64, group: 4}
	x86Interpreter("runAVX2", avx2)
	x86Interpreter("runAVX512", avx512)
	x86Product("productAVX2", avx2)
	x86Product("productAVX512", avx512)
	build.Generate()
	if err := writeNEON(*neonFile); err != nil {
		log.Fatal(err)
	}
	if err := writeOps(*opsFile); err != nil {
		log.Fatal(err)
	}
}
