package gp

import "math"

// posterior is the Gaussian with the precision weight·gram + prior, and the mean that this takes to
// weight·sums. It is held as the factors L·D·Lᵀ, in the pattern of a layout.
type posterior struct {
	*layout
	gram, sums []float64

	factors    []float64 // in each row 1/D, and then L
	mean       []float64
	covariance []float64 // only the entries of the pattern
	explained  float64   // meanᵀ·precision·mean
	// The sums of squared means and of variances.
	squares, variances [parts]float64
}

// solve finds the factors and the mean.
func (p *posterior) solve(weight float64, prior *precisions) {
	factors, mean := p.factors[:p.entries], p.mean[:len(p.columns)]
	for i, x := range p.gram[:p.entries] {
		factors[i] = weight * x
	}
	for j := range mean {
		mean[j] = weight * p.sums[j]
	}
	p.explained, p.squares = 0, [parts]float64{}
	for j := range p.columns {
		c := &p.columns[j]
		row, z := c.row(factors), mean[j]
		inverse := 1 / (row[0] + prior[c.part])
		for t, k := range c.ties {
			rest := row[1+t:]
			l, target := rest[0]*inverse, factors[p.columns[k].at:][:len(rest)]
			for u, x := range rest {
				target[u] -= l * x
			}
			mean[k] -= l * z
			rest[0] = l
		}
		row[0], mean[j] = inverse, z*inverse
		p.explained += z * z * inverse
	}
	for j := len(mean) - 1; j >= 0; j-- {
		c := &p.columns[j]
		m, l := mean[j], c.row(factors)[1:]
		for t, k := range c.ties {
			m -= l[t] * mean[k]
		}
		mean[j] = m
		p.squares[c.part] += m * m
	}
}

// invert finds the covariance of the columns before end, given the others, by Takahashi's recurrence.
func (p *posterior) invert(end int) {
	clear(p.covariance[:p.entries])
	p.variances = [parts]float64{}
	for j := end - 1; j >= 0; j-- {
		c := &p.columns[j]
		l, row := c.row(p.factors), c.row(p.covariance)
		variance := l[0]
		for t, k := range c.ties {
			rest := l[1+t:]
			out, known := row[1+t:][:len(rest)], p.covariance[p.columns[k].at:][:len(rest)]
			first := rest[0]
			sum := out[0] - first*known[0]
			for u := 1; u < len(rest); u++ {
				sum -= rest[u] * known[u]
				out[u] -= first * known[u]
			}
			out[0] = sum
			variance -= first * sum
		}
		row[0] = variance
		p.variances[c.part] += variance
	}
}

// shrinkage is the log of the posterior's volume over the prior's, for the columns before end.
func (p *posterior) shrinkage(prior *precisions, end int) float64 {
	sum, product := 0.0, 1.0
	for j := range end {
		c := &p.columns[j]
		product *= p.factors[c.at] * prior[c.part]
		if product < 1e-200 {
			sum, product = sum+math.Log(product), 1
		}
	}
	return (sum + math.Log(product)) / 2
}

// determined is the number of a part's coefficients that the data decide, and not the prior.
func (p *posterior) determined(prior *precisions, of part) float64 {
	return p.count[of] - prior[of]*p.variances[of]
}

// readOut gives the mean and variance of each output. It leaves in cross, column by column, the
// covariance of each coefficient with each output.
func (p *posterior) readOut(mean, variance, cross []float64) {
	n := len(mean)
	of := func(j int) []float64 { return cross[j*n:][:n] }
	clear(mean)
	clear(variance)
	clear(cross[:p.read*n])
	for j := p.read; j < len(p.columns); j++ {
		if readout := p.columns[j].readout; readout == nil {
			clear(of(j))
		} else {
			copy(of(j), readout)
			addScaled(mean, p.mean[j], readout)
		}
	}
	for j := p.read; j < len(p.columns); j++ {
		c := &p.columns[j]
		row, x := c.row(p.factors), of(j)
		for t, k := range c.ties {
			addScaled(of(k), -row[1+t], x)
		}
		inverse := row[0]
		for i := range variance {
			variance[i] += inverse * x[i] * x[i]
			x[i] *= inverse
		}
	}
	for j := len(p.columns) - 1; j >= 0; j-- {
		c := &p.columns[j]
		l := c.row(p.factors)[1:]
		for t, k := range c.ties {
			addScaled(of(j), -l[t], of(k))
		}
	}
}
