package fabber

import "strings"

// model is one of Fabber's.
type model struct {
	name, native string
	translate    func(*translator)
	options      string // a table for describe
}

func catalog() []model {
	const fp, ve = "fp FLOAT 0.5 Prior plasma flow, per minute\nps FLOAT 0.05 Prior permeability, per minute\nvp FLOAT 0.05 Prior plasma fraction\n", "ve FLOAT 0.5 Prior extracellular fraction\n"
	return []model{
		{"aslrest", "asl", (*translator).asl, timingOptions + aslOptions},
		{"asl_multiphase", "asl", (*translator).multiphase, multiphaseOptions},
		{"asl_multite", "asl", (*translator).multiEcho, timingOptions + multiEchoOptions},
		{"dce_2CXM", "dce", (*translator).exchange, fp + ve + dceOptions},
		{"dce_AATH", "dce", (*translator).aath, fp + ve + "infer-fp BOOL - Fit the flow\ninfer-ps BOOL - Fit the permeability\n" + dceOptions},
		{"dce_CTU", "dce", (*translator).uptake, fp + dceOptions},
		{"dce_tofts", "dce", (*translator).tofts, ve + toftsOptions + dceOptions},
		{"ir", "ir", (*translator).inversion, "tis-file MATRIX ! The inversion time of each volume, in seconds\n"},
		{"linear", "linear", (*translator).linear, "basis MATRIX ! The design, with a row for each volume\n"},
		{"poly", "poly", (*translator).poly, "degree INT ! The highest power\n"},
		{"satrecov", "ir", (*translator).saturation, saturationOptions},
		{"vfa", "vfa", (*translator).flipAngles, flipAngleOptions},
	}
}

// findModel gives nil for an unknown name.
func findModel(name string) *model {
	for _, m := range catalog() {
		if m.name == name {
			return &m
		}
	}
	return nil
}

func modelNames() (names []string) {
	for _, m := range catalog() {
		names = append(names, m.name)
	}
	return names
}

// isUnchecked knows Fabber's models for which there are no real data to check a fit on.
func isUnchecked(name string) bool {
	name = strings.ToLower(name)
	return strings.Contains(name, "quasar") || strings.Contains(name, "velocity") || strings.HasPrefix(name, "dsc") || name == "cest"
}

const timingOptions = `ti<n> FLOAT - Times since labelling began, in seconds
tau<n> FLOAT - Durations of the bolus, in seconds: one, or one for each time
repeats INT 1 Repeats of each time
bat FLOAT - Prior arrival time in tissue, in seconds
batsd FLOAT 0.316 Its SD
t1 FLOAT 1.3 T1 of tissue, in seconds
t1b FLOAT 1.65 T1 of blood, in seconds
infert1 BOOL - Fit both T1s
`

const aslOptions = `casl BOOL - The labelling is continuous, not pulsed
pld<n> FLOAT - Post-labelling delays, in seconds
tiimg TIMESERIES - Times since labelling began in each voxel
rpt<n> INT - Repeats of each time, where they differ
slicedt FLOAT 0 How much later each slice is read, in seconds
sliceband INT - Slices in each band
iaf STR diff The volumes are differences (diff) or pairs (tc, ct)
hadamard INT - The order of a time encoding
FA FLOAT - Flip angle of a Look-Locker readout, in degrees
inctiss BOOL - Include tissue
infertiss BOOL - Fit its flow
incart BOOL - Include an artery
inferart BOOL - Fit its volume
ardoff BOOL - Do not shrink that volume towards 0
incbat BOOL - Include arrival times
inferbat BOOL - Fit them
inctau BOOL - Include the duration of the bolus
infertau BOOL - Fit it
inct1 BOOL - Include the T1s
incwm BOOL - Include white matter
incpve BOOL - Include partial volumes
pvcorr BOOL - Fit grey and white matter apart
incstattiss BOOL - Include the signal without label
inferstattiss BOOL - Fit it
batwm FLOAT - Prior arrival time in white matter
batart FLOAT - Prior arrival time in the artery
batartsd FLOAT - Its SD
t1wm FLOAT 1.1 T1 of white matter, in seconds
lambda FLOAT 0.9 Partition coefficient
lambdawm FLOAT 0.82 That of white matter
exch STR mix Exchange with tissue: mix, simple, 2cpt or spa
inferexch BOOL - Fit its rate
disp STR none Dispersion: none, gamma or gauss
inferdisp BOOL - Fit the dispersion
`

const multiEchoOptions = `te<n> FLOAT ! Echo times in seconds: those of every time, or with --nte those of each in turn
nte<n> INT - The number of echoes at each time
t2 FLOAT 0.05 T2 of tissue, in seconds
t2b FLOAT 0.15 T2 of blood, in seconds
exch2 FLOAT 0.1 Prior exchange time, in seconds
infertexch BOOL - Fit the exchange time
itt FLOAT 0.2 Time in the voxel before any exchange, in seconds
`

const multiphaseOptions = `nph INT 8 The number of evenly spaced phases
ph<n> FLOAT - Each phase, in degrees
repeats INT 1 Repeats of the cycle
modfn STR fermi The form of the labelling's fall with phase
alpha FLOAT 55 The offset at which labelling is halved, in degrees
beta FLOAT 12 The softness of that fall, in degrees
`

const saturationOptions = `ti<n> FLOAT ! Times since the saturation, in seconds
repeats INT 1 Repeats of each time
rpt<n> INT - Repeats of each time, where they differ
phases INT 1 Repeats of the whole list
t1 FLOAT 1.3 Prior T1, in seconds
slicedt FLOAT 0 How much later each slice is read, in seconds
FA FLOAT - Flip angle of a Look-Locker readout, in degrees
fixa BOOL - Take the saturation as perfect
`

const flipAngleOptions = `tr FLOAT ! Repetition time, in seconds
fa<n> FLOAT - Flip angle of each volume
fas-file MATRIX - A file of those angles
radians BOOL - The angles are not in degrees
`

const toftsOptions = `ktrans FLOAT 0.5 Prior Ktrans, per minute
kep FLOAT 1 Prior kep, per minute
vp FLOAT 0 Plasma fraction, or its prior
infer-vp BOOL - Fit it
infer-kep BOOL - Fit kep in place of ve
`

const dceOptions = `delt FLOAT ! Time between volumes, in minutes
fa FLOAT ! Flip angle, in degrees
tr FLOAT ! Repetition time, in seconds
r1 FLOAT ! Relaxivity, per mM per second
t10 FLOAT 1 T1 before contrast, in seconds
sig0 FLOAT 1 Signal before contrast
delay FLOAT 0 Delay of the input, in minutes
infer-t10 BOOL - Fit T1 before contrast
infer-sig0 BOOL - Fit the signal before contrast
infer-delay BOOL - Fit the delay
aif STR ! The input function: conc, signal, orton or parker
aif-data MATRIX - Its value at each volume
aif-hct FLOAT 0.45 Haematocrit
aif-t1 FLOAT 1.4 T1 of blood, in seconds
aif-ab FLOAT - Orton's amplitude of the bolus
aif-ag FLOAT - Orton's amplitude of the washout
aif-mub FLOAT - Orton's rate of the bolus
aif-mug FLOAT - Orton's rate of the washout
`
