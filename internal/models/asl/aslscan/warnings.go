package aslscan

import (
	"fmt"

	"github.com/vbimage/vbimage/internal/journal"
)

// Each of these words one kind of fault. Its caller adds what was found, and the remedy.

// lacks warns of something that flow depends on, and that neither a flag nor a sidecar gives.
func lacks(log *journal.Journal, what, format string, args ...any) {
	log.Warn("flow depends on %s, which is not known: %s", what, fmt.Sprintf(format, args...))
}

// unlikeM0 warns of an M0 whose readout does not cancel that of the series.
func unlikeM0(log *journal.Journal, format string, args ...any) {
	log.Warn("M0 does not match the series, which biases flow (CBF): %s", fmt.Sprintf(format, args...))
}

func noM0(log *journal.Journal, why string) {
	log.Warn("there is no M0, and %s, so there is no cbf map; give an M0 image as --m0", why)
}

// misordered warns of volumes that are not what they are said to be. Such a fit is wrong everywhere.
func misordered(log *journal.Journal, format string, args ...any) {
	log.Explain("the data contradict the stated order of the volumes: %s", fmt.Sprintf(format, args...))
}

// reordered warns of flags that list the timing in another order than the sidecar does.
func reordered(log *journal.Journal, what, remedy string) {
	log.Warn("%s in another order than the sidecar; %s", what, remedy)
}
