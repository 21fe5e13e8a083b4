// Command kernels prints each value of VBIMAGE_SIMD that this CPU can run.
package main

import (
	"fmt"

	"github.com/vbimage/vbimage/internal/lanes"
)

func main() {
	for _, set := range lanes.Available() {
		fmt.Println(set)
	}
}
