package terminal

import (
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	gcHeadroom   = 96 << 20
	minGCPercent = 30
	maxGCPercent = 400
)

// tuneGC runs for the life of the process. Most of a large heap is the ledger's index, which is
// never garbage, so Go's default of twice the live heap wastes memory. With a small heap it wastes time.
func tuneGC() {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for set := 0; os.Getenv("GOGC") == ""; time.Sleep(200 * time.Millisecond) {
		metrics.Read(live)
		// Setting it stops the world, so a small change is let be.
		if percent := int(min(max(gcHeadroom*100/(live[0].Value.Uint64()+1), minGCPercent), maxGCPercent)); percent/10 != set/10 {
			set = percent
			debug.SetGCPercent(percent)
		}
	}
}
