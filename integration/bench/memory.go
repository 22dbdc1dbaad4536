package main

import (
	"fmt"
	"math"
	"net/http"
	"os"
	"strconv"
	"strings"

	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

const mebibyte = 1 << 20

// field returns what follows a prefix on the first line that has it, or "".
func field(text, prefix string) string {
	for line := range strings.Lines(text) {
		if rest, found := strings.CutPrefix(line, prefix); found {
			return strings.TrimSpace(rest)
		}
	}
	return ""
}

// processStatus is "" where there is no /proc, or no such process.
func processStatus(pid int, name string) string {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	return field(string(status), name+":")
}

// peakResident is the most memory that a process has had, or 0 where there is no /proc.
func peakResident(pid int) float64 {
	peak := strings.TrimSuffix(processStatus(pid, "VmHWM"), " kB")
	kibibytes, _ := strconv.ParseFloat(peak, 64)
	return kibibytes * 1024
}

// metricsPage is a worker's /metrics at one moment.
type metricsPage string

func scrape(w *servers.Process) metricsPage {
	status, text, _ := rig.Do(http.MethodGet, w.URL+"/metrics", "")
	if status != http.StatusOK {
		check(fmt.Errorf("/metrics answered %d: %s", status, text))
	}
	return metricsPage(text)
}

func (p metricsPage) value(series string) float64 {
	text := field(string(p), series+" ")
	if text == "" {
		check(fmt.Errorf("/metrics has no %s", series))
	}
	return must(strconv.ParseFloat(text, 64))
}

// liveHeap is the least heap over a few garbage collections. Nothing outside a worker can ask for
// one, but each scrape leaves garbage, so scraping brings them on.
func (b *bench) liveHeap(w *servers.Process) float64 {
	const collections = "go_gc_duration_seconds_count"
	least := math.Inf(1)
	page := scrape(w)
	// Pools take two collections to empty.
	last := page.value(collections) + 3
	for page.value(collections) < last {
		check(b.ctx.Err())
		page = scrape(w)
		least = min(least, page.value("go_memstats_heap_alloc_bytes"))
	}
	return least
}
