package phantom

import "math"

// Water is the fate of labelled water in a voxel. Its zero value stays in the blood.
type Water struct {
	Pulsed             bool
	Rate               float64 // of crossing into tissue
	Transit, Capillary float64 // times before it may cross, and then until it leaves, if that is above 0
	Angle, Spacing     float64 // of a Look-Locker readout
	Spread             float64 // the SD of its arrival
}

// Signal is the difference that a unit flow makes. It follows each part of the bolus in small steps.
func (w Water) Signal(arrival, duration, time, echo float64) (signal float64) {
	if sd := w.Spread; sd > 0 {
		w.Spread = 0
		const step = 0.25
		for z := -4.0; z <= 4; z += step {
			signal += step * math.Exp(-z*z/2) / math.Sqrt(2*math.Pi) * w.Signal(arrival+z*sd, duration, time, echo)
		}
		return signal
	}
	const steps, t1, t1b, t2, t2b = 300, 1.3, 1.65, 0.085, 0.165
	gain, loss := 1.0, 0.0
	if w.Angle > 0 {
		gain, loss = math.Sin(w.Angle*math.Pi/180), -math.Log(math.Cos(w.Angle*math.Pi/180))/w.Spacing
	}
	// advance lets a time pass for water of some age.
	advance := func(blood, tissue, age, dt, bloodRate, tissueRate float64) (float64, float64) {
		crossed := blood * -math.Expm1(-w.Rate*min(max(age+dt-w.Transit, 0), dt))
		return (blood - crossed) * math.Exp(-dt*bloodRate), tissue*math.Exp(-dt*tissueRate) + crossed*math.Exp(-dt*(bloodRate+tissueRate)/2)
	}
	youngest, oldest := max(time-arrival-duration, 0), max(time-arrival, 0)
	width := (oldest - youngest) / steps
	blood, tissue := 1.0, 0.0
	for i := range steps {
		dt := youngest / steps
		if w.Capillary > 0 && float64(i)*dt > w.Transit+w.Capillary {
			blood = 0
		}
		blood, tissue = advance(blood, tissue, float64(i)*dt, dt, 1/t1b+loss, 1/t1+loss)
	}
	for i := range steps {
		age := youngest + (float64(i)+0.5)*width
		if w.Capillary > 0 && age > w.Transit+w.Capillary {
			blood = 0
		}
		b, t := advance(blood, tissue, age-width/2, width/2, 1/t1b+loss, 1/t1+loss)
		blood, tissue = advance(b, t, age, width/2, 1/t1b+loss, 1/t1+loss)
		const echoSteps = 20
		for k := 0.0; k < echoSteps && echo > 0; k++ {
			b, t = advance(b, t, age+k*echo/echoSteps, echo/echoSteps, 1/t2b, 1/t2)
		}
		underWay := arrival
		if w.Pulsed {
			underWay = time - age
		}
		signal += 2 * gain * width * math.Exp(-underWay/t1b) * (b + t)
	}
	return signal
}
