package prepare

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/register"
)

const (
	// A series that stays within still millimetres of its typical pose gains less from resampling than it
	// loses. An image that is not subtracted from another, such as M0, may be off by stillApart.
	still, stillApart = 0.25, 0.5
	// Beyond so many millimetres, tissue has been through other parts of the coils and the label.
	restless = 10
)

// head is the motion of a series.
type head struct {
	in        *family.Input
	mode      correction
	template  *register.Template
	typical   register.Affine // from the template to the maps
	poses     []register.Pose // of each volume, from the maps
	motions   []register.Affine
	resampled bool
}

// follow estimates and corrects the motion. It sets no Head if that is not wanted, or cannot be done.
func follow(in *family.Input, mode correction, means Means) error {
	fitted := in.Fitted()
	if mode == never || fitted == nil {
		return nil
	}
	h := &head{in: in, mode: mode}
	const threadBytes = 16 // for each voxel: a volume, and its levels
	means.Pool.Threads = int(max(1, min(int64(means.Pool.Threads), means.Bytes/2/threadBytes/int64(in.Grid.Voxels()))))
	matches, err := h.match(fitted, means)
	if err != nil {
		return err
	}
	if found := slices.DeleteFunc(slices.Clone(fitted), func(t int) bool { return !matches[t].Found }); 2*len(found) <= len(fitted) {
		say := in.Note
		if mode == always {
			say = in.Warn
		}
		say("the volumes have too little structure to register, so motion is not corrected")
		return nil
	}
	h.settle(register.Bridge(matches), fitted)
	if in.Head = h; slices.ContainsFunc(h.motions, func(m register.Affine) bool { return m != register.Identity }) {
		h.resampled, err = true, in.Move(means.Pool, h.motions)
	}
	return err
}

// match aligns every volume with the best of three.
func (h *head) match(fitted []int, means Means) ([]register.Match, error) {
	in, space := h.in, h.in.Space()
	taken, err := in.Hold(means.Bytes / 2)
	if err != nil {
		return nil, err
	}
	in.Budget -= taken
	var candidates [][]float32
	if err := in.EachVolume(func(t int, volume []float32) {
		if n := len(fitted); t == fitted[n/4] || t == fitted[n/2] || t == fitted[3*n/4] {
			candidates = append(candidates, slices.Clone(volume))
		}
	}); err != nil {
		return nil, err
	}
	h.template = register.Central(space, candidates)
	matches := make([]register.Match, in.Volumes)
	return matches, in.Concurrently(means.Pool, "registering", func() func(int, []float32) {
		aligner := register.NewAligner(space)
		return func(t int, volume []float32) { matches[t] = aligner.Align(h.template, volume) }
	})
}

// settle finds the typical pose of the fitted volumes, and which volumes must be brought to it.
func (h *head) settle(motions []register.Affine, fitted []int) {
	space := h.in.Space()
	var poses []register.Pose
	for _, t := range fitted {
		poses = append(poses, space.Pose(motions[t]))
	}
	h.typical = space.Motion(register.Typical(poses))
	for _, motion := range motions {
		h.poses = append(h.poses, space.Pose(motion.After(h.typical.Inverse())))
	}
	furthest := 0.0
	for _, t := range fitted {
		furthest = max(furthest, h.poses[t].Distance(register.Pose{}))
	}
	switch {
	case furthest > restless:
		h.in.Warn("the head moved up to %.0f mm from its typical pose, which correction only partly undoes; look at volumes.tsv", furthest)
		fallthrough
	case furthest > still:
		h.mode = always
		h.in.Note("motion of up to %.2g mm is corrected", furthest)
	}
	for _, p := range h.poses {
		h.motions = append(h.motions, h.correction(p))
	}
}

// correction is the motion of a pose, or the identity if it is not worth resampling.
func (h *head) correction(p register.Pose) register.Affine {
	if h.mode != always && p.Distance(register.Pose{}) <= stillApart {
		return register.Identity
	}
	return h.in.Space().Motion(p)
}

func (h *head) Bring(name string, image []float32) {
	space := h.in.Space()
	match := register.NewAligner(space).Align(h.template, image)
	if !match.Found {
		h.in.Note("%s could not be registered with the series, and is used where it is", name)
		return
	}
	pose := space.Pose(match.Motion.After(h.typical.Inverse()))
	if motion := h.correction(pose); motion != register.Identity {
		register.NewResampler(space).Resample(image, motion)
		h.in.Note("%s is moved by %.2g mm to the pose of the series", name, pose.Distance(register.Pose{}))
	}
}

func (h *head) Shift(axis int) float64 {
	space, squares := h.in.Space(), 0.0
	for t, motion := range h.motions {
		if slices.Contains(h.in.Design.Apart, t) {
			continue
		}
		for corner := range 8 { // of the middle half of the grid
			var p [3]float64
			for a, n := range space.Shape {
				p[a] = float64(n-1) * (0.25 + 0.5*float64(corner>>a&1))
			}
			shift := space.InVoxels(motion).Apply(p)[axis] - p[axis]
			squares += shift * shift / 8
		}
	}
	return math.Sqrt(squares / float64(len(h.motions)))
}
