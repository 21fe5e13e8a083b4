// Command kernels prints each value of VBIMAGE_SIMD that this CPU can run, except the default.
package main

import (
	"fmt"

	"github.com/vbimage/vbimage/internal/lanes"
)

func main() {
	sets := lanes.Available()
	for _, set := range sets[:len(sets)-1] {
		fmt.Println(set)
	}
}
