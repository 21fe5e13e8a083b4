package prepare

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/image"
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

// seriesMotion is how the head moves during a series.
type seriesMotion struct {
	in        *family.Input
	mode      correction
	template  *register.Template
	typical   image.Affine    // from the template to the maps
	poses     []register.Pose // of each volume, from the maps
	motions   []image.Affine
	resampled bool
}

// correctMotion estimates and corrects the motion. It sets no Motion if that is not wanted, or cannot be done.
func correctMotion(in *family.Input, mode correction, resources Resources) error {
	fitted := in.Fitted()
	if mode == never || fitted == nil {
		return nil
	}
	m := &seriesMotion{in: in, mode: mode}
	const threadBytes = 16 // for each voxel: a volume, and its levels
	resources.Pool.Threads = int(max(1, min(int64(resources.Pool.Threads), resources.Bytes/2/threadBytes/int64(in.Grid.Voxels()))))
	matches, err := m.match(fitted, resources)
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
	m.centre(register.FillGaps(matches), fitted)
	if in.Motion = m; slices.ContainsFunc(m.motions, func(a image.Affine) bool { return a != image.Identity }) {
		m.resampled, err = true, in.Move(resources.Pool, m.motions)
	}
	return err
}

// match aligns every volume with the best of three.
func (m *seriesMotion) match(fitted []int, resources Resources) ([]register.Match, error) {
	in, space := m.in, m.in.Grid.Space()
	taken, err := in.Hold(resources.Bytes / 2)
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
	m.template = register.Central(space, candidates)
	matches := make([]register.Match, in.Volumes)
	return matches, in.Concurrently(resources.Pool, "registering", func() func(int, []float32) {
		aligner := register.NewAligner(space)
		return func(t int, volume []float32) { matches[t] = aligner.Align(m.template, volume) }
	})
}

// centre finds the typical pose of the fitted volumes, and which volumes must be brought to it.
func (m *seriesMotion) centre(motions []image.Affine, fitted []int) {
	space := m.in.Grid.Space()
	var poses []register.Pose
	for _, t := range fitted {
		poses = append(poses, register.PoseOf(space, motions[t]))
	}
	m.typical = register.MedianPose(poses).Motion(space)
	for _, motion := range motions {
		m.poses = append(m.poses, register.PoseOf(space, motion.After(m.typical.Inverse())))
	}
	furthest := 0.0
	for _, t := range fitted {
		furthest = max(furthest, m.poses[t].Distance(register.Pose{}))
	}
	switch {
	case furthest > restless:
		m.in.Warn("the head moved up to %.0f mm from its typical pose, which correction only partly undoes; look at volumes.tsv", furthest)
		fallthrough
	case furthest > still:
		m.mode = always
		m.in.Note("motion of up to %.2g mm is corrected", furthest)
	}
	for _, p := range m.poses {
		m.motions = append(m.motions, m.correction(p))
	}
}

// correction is the motion of a pose, or the identity if it is not worth resampling.
func (m *seriesMotion) correction(p register.Pose) image.Affine {
	if m.mode != always && p.Distance(register.Pose{}) <= stillApart {
		return image.Identity
	}
	return p.Motion(m.in.Grid.Space())
}

func (m *seriesMotion) Align(name string, volume []float32) {
	space := m.in.Grid.Space()
	match := register.NewAligner(space).Align(m.template, volume)
	if !match.Found {
		m.in.Note("%s could not be registered with the series, and is used where it is", name)
		return
	}
	pose := register.PoseOf(space, match.Motion.After(m.typical.Inverse()))
	if motion := m.correction(pose); motion != image.Identity {
		register.NewResampler(space).Resample(volume, motion)
		m.in.Note("%s is moved by %.2g mm to the pose of the series", name, pose.Distance(register.Pose{}))
	}
}

func (m *seriesMotion) Shift(axis int) float64 {
	space, squares := m.in.Grid.Space(), 0.0
	for t, motion := range m.motions {
		if slices.Contains(m.in.Design.Unfitted, t) {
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
	return math.Sqrt(squares / float64(len(m.motions)))
}
