package prepare

import (
	"fmt"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/brain"
	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/register"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Beyond so many millimetres in an adult, tissue has been through other parts of the coils and the label.
const restless = 10

// motionRule is what the options say of motion.
type motionRule struct {
	mode correction
	// threshold, if it is above 0, takes the place of the harm to the maps: the series is corrected if it moves
	// so many millimetres, and M0 if it lies twice as far off. The head is then taken to be an adult's.
	threshold float64
}

// seriesMotion is how the subject moves during a series.
type seriesMotion struct {
	motionRule
	in        *family.Input
	size      float64    // see brain.Size
	space     image.Grid // that of the series, scaled to an adult's size, as the poses are
	template  *register.Template
	example   []float32       // one of the volumes
	tissue    voxel.Index     // a sample, by which the harm is judged
	typical   image.Affine    // from the template to the maps
	poses     []register.Pose // of each volume, from the maps
	motions   []image.Affine  // that are undone, in the world of the series
	harm      float64
	resampled bool
}

// correctMotion estimates and corrects the motion. It sets no Motion if that is not wanted, or cannot be done.
func correctMotion(in *family.Input, rule motionRule, resources Resources) error {
	fitted := in.Fitted()
	if rule.mode == never || fitted == nil {
		return nil
	}
	m := &seriesMotion{in: in, motionRule: rule}
	const threadBytes = 20 // for each voxel: a volume, and its levels
	resources.Pool.Threads = int(max(1, min(int64(resources.Pool.Threads), resources.Bytes/2/threadBytes/int64(in.Grid.Voxels()))))
	matches, err := m.match(fitted, resources)
	if err != nil {
		return err
	}
	if found := slices.DeleteFunc(slices.Clone(fitted), func(t int) bool { return !matches[t].Found }); 2*len(found) <= len(fitted) {
		const why = "the volumes have too little structure to register, and are fitted as they are"
		if rule.mode == always {
			m.warn(why)
		} else {
			in.Note(why)
		}
		return nil
	}
	m.centre(register.FillGaps(matches), fitted)
	if err := m.decide(fitted, resources); err != nil {
		return err
	}
	if in.Motion = m; slices.ContainsFunc(m.motions, func(a image.Affine) bool { return a != image.Identity }) {
		m.resampled, err = true, in.Move(resources.Pool, m.motions)
	}
	return err
}

func (m *seriesMotion) warn(why string, args ...any) {
	m.in.Warn("motion is not corrected in full: %s", fmt.Sprintf(why, args...))
}

// match aligns every volume with the best of three.
func (m *seriesMotion) match(fitted []int, resources Resources) ([]register.Match, error) {
	in := m.in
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
	if m.size = 1; m.threshold == 0 {
		m.size = brain.Size(in.Grid.Space(), candidates[0])
	}
	in.Figures.HeadSize, m.space = m.size, in.Grid.Space().Scaled(1/m.size)
	m.template, m.tissue, m.example = register.Central(m.space, candidates), tissueOf(candidates[0]), candidates[0]
	matches := make([]register.Match, in.Volumes)
	return matches, in.Concurrently(resources.Pool, "registering", func() func(int, []float32) {
		aligner := register.NewAligner(m.space)
		return func(t int, volume []float32) { matches[t] = aligner.Align(m.template, volume) }
	})
}

// centre finds the typical pose of the fitted volumes, and the pose of each volume from there.
func (m *seriesMotion) centre(motions []image.Affine, fitted []int) {
	var poses []register.Pose
	for _, t := range fitted {
		poses = append(poses, register.PoseOf(m.space, motions[t]))
	}
	m.typical = register.MedianPose(poses).Motion(m.space)
	for _, motion := range motions {
		m.poses = append(m.poses, register.PoseOf(m.space, motion.After(m.typical.Inverse())))
	}
}

// decide settles which volumes are brought to the typical pose.
func (m *seriesMotion) decide(fitted []int, resources Resources) error {
	in, furthest := m.in, 0.0
	for _, t := range fitted {
		furthest = max(furthest, m.poses[t].Distance(register.Pose{}))
	}
	before, after := &voxel.Series{Index: m.tissue, Volumes: make([][]float32, in.Volumes)}, &voxel.Series{Index: m.tissue, Volumes: make([][]float32, in.Volumes)}
	misfits := make([][][2]float64, in.Volumes)
	if err := in.Concurrently(resources.Pool, "judging motion", func() func(int, []float32) {
		probe, aligner := register.NewProbe(m.space, m.tissue), register.NewAligner(m.space)
		return func(t int, volume []float32) {
			motion := m.poses[t].Motion(m.space)
			before.Volumes[t], after.Volumes[t] = probe.Read(volume, motion)
			if slices.Contains(fitted, t) {
				misfits[t] = aligner.Misfits(m.template, volume, [2]image.Affine{m.typical, motion.After(m.typical)})
			}
		}
	}); err != nil {
		return err
	}
	removed, added := balance(slices.DeleteFunc(misfits, func(m [][2]float64) bool { return m == nil }))
	harmful, rigid := removed > ofChanges, removed <= ofChanges || added < deforming*removed
	if m.harm = removed; in.Design.Subtracted {
		singles, means := harmToDifferences(in.Design.Repeats, before, after)
		m.harm, harmful = means, means > ofMeans || singles > ofSingles || furthest > blurring*slices.Min(m.space.Spacing[:])
		harmful = harmful && added < apparent*removed
	}
	if m.threshold > 0 {
		harmful, rigid = furthest > m.threshold, true
	}
	switch {
	case !rigid && m.mode == always:
		m.warn("the image does not move as one piece, so the correction makes some of it worse; compare with --motion none")
	case !rigid:
		in.Note("the image does not move as one piece, so a rigid correction would make some of it worse, and is not made")
	case furthest > restless:
		m.warn("volumes lie up to %.2g mm from the typical pose, where the coils and the field differ; look at volumes.tsv", furthest*m.size)
		fallthrough
	case harmful:
		m.mode = always
		in.Note("motion of up to %.2g mm is corrected", furthest*m.size)
	case m.mode == ifMoved && !in.Design.Subtracted:
		in.Note("a rigid correction would remove little of what changes between the volumes, and is not made")
	}
	for t, p := range m.poses {
		motion := image.Identity
		if m.mode == always || !slices.Contains(fitted, t) && m.misplaced(p, before.Volumes[t], after.Volumes[t]) {
			motion = p.Motion(m.space).Scaled(m.size)
		}
		m.motions = append(m.motions, motion)
	}
	return nil
}

// misplaced reports whether an image that is not fitted, such as M0, is worth moving to a series that is left as it is.
func (m *seriesMotion) misplaced(p register.Pose, before, after []float32) bool {
	if m.threshold > 0 {
		return p.Distance(register.Pose{}) > 2*m.threshold
	}
	return change{}.plus(before, after).share() > ofLevel
}

func (m *seriesMotion) Align(name string, volume []float32) {
	match := register.NewAligner(m.space).Align(m.template, volume)
	m.judge(name, volume)
	if !match.Found {
		m.in.Note("%s could not be registered with the series, and is used where it is", name)
		return
	}
	pose := register.PoseOf(m.space, match.Motion.After(m.typical.Inverse()))
	before, after := register.NewProbe(m.space, m.tissue).Read(volume, pose.Motion(m.space))
	if m.mode == always || m.misplaced(pose, before, after) {
		register.NewResampler(m.space).Resample(volume, pose.Motion(m.space))
		m.in.Note("%s is moved by %.2g mm to the pose of the series", name, pose.Distance(register.Pose{})*m.size)
	}
}

// judge measures how well another image agrees with the series, and warns if it is of another head, or mirrored.
func (m *seriesMotion) judge(name string, volume []float32) {
	const sure = 0.8 // an agreement that needs no search; two heads reach 0.6, and a mirror image 0.77
	if slices.Min(m.space.Shape[:]) < register.FewestSlices {
		return
	}
	agreement := register.AgreementOf(m.space, m.example, volume, image.Identity)
	if agreement < sure {
		p := register.Place(m.space, m.example, m.space, volume, register.InTurn)
		if agreement = max(agreement, p.Agreement()); p.Found && agreement < sure {
			lead, symmetric := p.MirrorLead(register.InTurn)
			judgeMatch(m.in, name, p, lead, symmetric)
		}
	}
	m.in.Figures.M0 = &agreement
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
