package terminal

import (
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	// gcHeadroom is how much garbage may pile up between collections, within the bounds below.
	gcHeadroom   = 96 << 20
	minGCPercent = 30
	maxGCPercent = 400
	gcInterval   = 200 * time.Millisecond
)

// tuneGC runs for the life of the process, unless GOGC is set. Go's default lets the heap grow to
// twice its live size. That wastes memory with a large heap, most of which is the ledger's index
// and never garbage. With a small heap it wastes time.
func tuneGC() {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	current := 0
	for os.Getenv("GOGC") == "" {
		metrics.Read(live)
		wanted := gcPercent(live[0].Value.Uint64())
		// Setting it stops the world, so small changes are skipped.
		if wanted/10 != current/10 {
			debug.SetGCPercent(wanted)
			current = wanted
		}
		time.Sleep(gcInterval)
	}
}

func gcPercent(liveBytes uint64) int {
	return int(min(max(gcHeadroom*100/(liveBytes+1), minGCPercent), maxGCPercent))
}
