// Package mixture fits a variational mixture of Gaussians, with Dirichlet weights and Normal-Wishart
// components (Bishop, Pattern Recognition and Machine Learning, 10.2). It finds the number of
// classes itself. The result is the same on every run, and in any units.
package mixture

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/vbimage/vbimage/internal/sched"
)

// Class is the posterior of one component, in the units of the data.
type Class struct {
	Weight float64   `json:"weight"` // the expected fraction of the points
	Mean   []float64 `json:"mean"`
	SD     []float64 `json:"sd"`
	// Covariance is the inverse of the expected precision, of the values as they were stored.
	Covariance [][]float64 `json:"covariance"`
	// Given a precision Λ, the mean has precision MeanSize·Λ; and Λ is Wishart with this Freedom.
	MeanSize float64 `json:"mean_size"`
	Freedom  float64 `json:"degrees_of_freedom"`
}

// Result is a fitted mixture.
type Result struct {
	Classes     []Class     // by rising mean of the first column
	Probability [][]float32 // by class, then point
	// Bounds is the lower bound on the log evidence after each sweep over all points, in the units
	// of the data.
	Bounds  []float64
	Settled bool
	Clipped int // values beyond Farthest
}

// Fit finds at most the given number of classes among points, which have a finite value in each
// column. The number is chosen on a sample; the classes are then fitted to all points.
func Fit(ctx context.Context, pool sched.Pool, columns [][]float32, classes int) (*Result, error) {
	const (
		sampleSize, growth = 20000, 8
		spareSeeds         = 4 // so that every class gets one, even if all that are allowed are needed
		sweeps, tolerance  = 300, 3e-6
	)
	all, axes, clipped, err := standardise(columns)
	if err != nil {
		return nil, err
	}
	random := rand.New(rand.NewPCG(1, 2))
	f := fitter{points: all.sample(sampleSize, random), pool: pool, slots: classes}
	s, err := f.search(ctx, f.partition(classes+spareSeeds, random))
	if err != nil {
		return nil, err
	}
	// Most of the way is covered on growing samples, where a sweep is cheap.
	r := &Result{Clipped: clipped}
	for size, done := sampleSize, false; !done; size *= growth {
		f.points, done = all.sample(size, random), size >= all.len()
		if s, r.Bounds, r.Settled, err = f.ascend(ctx, s, sweeps, tolerance); err != nil {
			return nil, err
		}
	}
	for _, a := range axes {
		for i := range r.Bounds {
			r.Bounds[i] -= float64(all.len()) * math.Log(a.spread)
		}
	}
	slices.SortStableFunc(s.components, func(a, b *component) int { return cmp.Compare(a.mean[0], b.mean[0]) })
	for _, c := range s.components {
		r.Classes = append(r.Classes, c.class(axes, all))
		r.Probability = append(r.Probability, make([]float32, all.len()))
	}
	return r, pool.Run(ctx, sched.Job{Items: all.len(), Block: block, NewWorker: func() sched.Worker {
		shares := make([]float64, len(s.components))
		return sched.Func(func(lo, hi int) error {
			for i := lo; i < hi; i++ {
				respond(shares, s.components, all.at(i))
				for k, share := range shares {
					r.Probability[k][i] = float32(share)
				}
			}
			return nil
		})
	}})
}

func (c *component) class(axes []axis, all points) Class {
	class := Class{Weight: c.count() / float64(all.len()), MeanSize: c.meanSize(), Freedom: c.freedom()}
	for i, a := range axes {
		row := make([]float64, len(axes))
		for j, b := range axes {
			row[j] = c.scatter.At(i, j) / c.freedom() * (a.spread * b.spread)
		}
		row[i] -= c.count() * all.rounding[i] / c.freedom() * (a.spread * a.spread)
		class.Mean = append(class.Mean, a.centre+a.spread*c.mean[i])
		class.SD, class.Covariance = append(class.SD, math.Sqrt(row[i])), append(class.Covariance, row)
	}
	return class
}

// Label is the most probable class of a point, from 0.
func (r *Result) Label(point int) (label int) {
	for k, p := range r.Probability {
		if p[point] > r.Probability[label][point] {
			label = k
		}
	}
	return label
}
