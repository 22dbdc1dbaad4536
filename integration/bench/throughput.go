package main

import (
	"fmt"
	"log"
	"slices"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
)

// oneByOne is how many writes the slow baseline makes. Its rate does not depend on that.
const oneByOne = 1000

const distinctName = "distinct memberships"

// workload is one row of rates.
type workload struct {
	// key is its name for -only.
	key, name string
	data      func(int) events.Data
	replicas  int
	// byEvent counts the rate in events, and not in tuples.
	byEvent bool
	target  float64
	// against is the baseline of its ratio. It is nil where that is raw writes.
	against *workload

	// The rest is filled in by its runs.
	events     []events.Event
	tuples     []string
	rates      samples
	usage      []usage
	unfinished bool
}

func (b *bench) sharedThroughput() {
	distinct := &workload{
		key:    "memberships",
		name:   distinctName,
		data:   joins(teams),
		target: 0.6,
	}
	replicated := &workload{
		key:      "replicas",
		name:     "three replicas, against one",
		data:     joins(teams),
		replicas: 3,
		target:   0.9,
		against:  distinct,
	}
	if b.chosen[replicated.key] {
		b.chosen[distinct.key] = true
	}
	b.throughput("all cores shared: ", b.chosen["one-by-one"], []*workload{
		distinct,
		replicated,
		{key: "one-team", name: "all into one team", data: joins(1), target: 0.6},
		{key: "mix", name: "a mix of all types", data: mix, target: 0.6},
		{key: "grants", name: "distinct grants", data: grants, target: 0.6},
		{key: "churn", name: "churn of 1,000 tuples", data: churn, byEvent: true, target: 3},
	})
}

func (b *bench) pinnedThroughput() {
	const mode = "store on its own core: "
	storeCore, otherCore, err := twoCores()
	if err != nil {
		b.report(mode+"not measured", err.Error())
		return
	}
	b.withPinned(storeCore, otherCore, func(b *bench) {
		b.throughput(mode, false, []*workload{
			{key: "pinned-memberships", name: distinctName, data: joins(teams), target: 0.8},
			{key: "pinned-mix", name: "a mix of all types", data: mix, target: 0.8},
			{key: "pinned-grants", name: "distinct grants", data: grants, target: 0.8},
		})
	})
}

// throughput runs the baselines and the workloads in turns, so that each ratio compares runs of
// the same round.
func (b *bench) throughput(mode string, withSingle bool, workloads []*workload) {
	workloads = slices.DeleteFunc(workloads, func(w *workload) bool { return !b.chosen[w.key] })
	tuples := oracle.Tuples(history(*size, joins(teams)))
	concurrency := b.fastestConcurrency()
	raw := &workload{name: fmt.Sprintf("raw writes of 100 tuples, %d at once", concurrency)}
	single := &workload{name: "one raw write for each event"}
	for range *rounds {
		raw.note(b.rawRate(tuples, 100, concurrency))
		if withSingle {
			single.note(b.rawRate(tuples[:oneByOne], 1, concurrency))
		}
		for _, w := range workloads {
			if !w.unfinished {
				w.unfinished = !b.repeat(mode+w.name, 1, *limit, w.run)
			}
		}
	}
	b.report(mode+raw.name, raw.rates.text("%.0f")+" tuples/s")
	b.usageRows = append(b.usageRows, usageRow(mode+"raw writes", raw.usage))
	if withSingle {
		measured := single.rates.text("%.0f") + " tuples/s"
		b.compare(mode+single.name, measured, single.rates.over(raw.rates))
	}
	for _, w := range workloads {
		b.reportRate(mode, w, raw)
	}
}

func (b *bench) reportRate(mode string, w, baseline *workload) {
	if w.unfinished {
		return // The attempt has added a row that says why.
	}
	measured := w.rates.text("%.0f") + " tuples/s"
	if w.byEvent {
		measured = w.rates.text("%.0f") + " events/s"
	}
	if w.against != nil {
		baseline = w.against
	}
	if baseline.unfinished {
		b.report(mode+w.name, measured)
	} else {
		b.atLeast(mode+w.name, measured, w.rates.over(baseline.rates), w.target)
	}
	b.usageRows = append(b.usageRows, usageRow(mode+w.name, w.usage))
}

// rawRate is in tuples a second.
func (b *bench) rawRate(tuples []string, perCall, concurrency int) (rate float64, each usage) {
	b.withSite(func(s *site) {
		changes := changesOf(tuples)
		rate, each = s.rate(len(tuples), func() { s.writeRaw(changes, perCall, concurrency) })
	})
	return rate, each
}

func (b *bench) fastestConcurrency() (fastest int) {
	tuples := oracle.Tuples(history(part(10), joins(teams)))
	best := 0.0
	for _, concurrency := range []int{1, 2, 3, 4, 8} {
		rate, _ := b.rawRate(tuples, 100, concurrency)
		log.Printf("raw writes, %d at once: %.0f tuples/s", concurrency, rate)
		if rate > best {
			fastest, best = concurrency, rate
		}
	}
	return fastest
}

func (w *workload) note(rate float64, each usage) {
	w.rates = append(w.rates, rate)
	w.usage = append(w.usage, each)
	log.Printf("%.0f/s %s", rate, usageRow(w.name, []usage{each}))
}

func (w *workload) run(s *site) {
	if w.events == nil {
		w.events = history(*size, w.data)
		w.tuples = oracle.Tuples(w.events)
	}
	for range max(w.replicas, 1) {
		s.startWorker()
	}
	messages := s.encode(w.events)
	units := len(w.tuples)
	if w.byEvent {
		units = len(w.events)
	}
	w.note(s.rate(units, func() { s.apply(messages) }))
	s.verify(w.tuples)
}
