package nifti

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/expect"
)

func TestSeveralCoresReadWhatOneDoes(t *testing.T) {
	spec, rng := Spec{Grid: NewGrid([3]int{128, 128, 48}, [3]float64{1, 1, 1}), Volumes: 3}, rand.New(rand.NewPCG(1, 0))
	want := make([]float32, spec.Volumes*spec.Grid.Voxels())
	for i := range want {
		if i%128 < 32 {
			want[i] = rng.Float32()
		}
	}
	nii := written(t, NewWriter(), spec, false, from(want))
	read := func(file []byte) (got []float32, err error) {
		r, err := Open(tempImage(t, file))
		expect.NoError(t, err)
		defer func() { expect.NoError(t, r.Close()) }()
		r.UseCores(4)
		got = make([]float32, len(want))
		for volume := range slices.Chunk(got, spec.Grid.Voxels()) {
			if err := r.ReadVolume(volume); err != nil {
				return nil, err
			}
		}
		return got, nil
	}
	cut := len(nii) * 3 / 4
	file := slices.Concat(gzipped(t, nii[:cut]), make([]byte, 5), gzipped(t, nii[cut:]))
	if got, err := read(file); err != nil || !slices.Equal(got, want) {
		t.Errorf("two members with padding give other values, or fail: %v", err)
	}
	_, err := read(file[:len(file)*2/3])
	expect.Refusal(t, err, "truncated")
	file[len(file)*2/3] ^= 1
	_, err = read(file)
	expect.Refusal(t, err, "damaged")
}
