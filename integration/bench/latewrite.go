package main

import (
	"fmt"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"golang.org/x/sync/errgroup"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

const (
	// lateWrites land apart in time and in the records, since one alone could be lucky in either.
	lateWrites = 5
	lateGap    = 700 * time.Millisecond
	// recheckBegun is when records are old enough that a worker has begun to look at them.
	recheckBegun = 3 * time.Second
)

func (b *bench) lateWrite() {
	name := fmt.Sprintf("a late write with %d tuples under re-check: undone in", *size)
	var slowest samples
	if b.repeat(name, *longRounds, *limit, func(s *site) { slowest = append(slowest, s.landLate()) }) {
		b.within(name, fmt.Sprintf("%s s, the slowest of %d", slowest.text("%.1f"), lateWrites), slowest, 10)
	}
}

// landLate acts as a replica that stalled while it wrote grants, all of which were then revoked. It returns seconds.
func (s *site) landLate() float64 {
	w := s.startWorker()
	tuples := oracle.Tuples(history(*size, grants))
	s.apply(s.encode(history(len(tuples), func(i int) events.Data { return rig.Revoke(tuples[i]) })))
	records := s.openRecords(tuples)
	s.until(func() bool { return scrape(w).value("tuplesync_unconfirmed_writes") >= float64(records) })
	s.sleep(recheckBegun)

	waits := make(samples, lateWrites)
	var watching errgroup.Group
	for i := range waits {
		late := changesOf([]string{tuples[i*(len(tuples)-1)/(lateWrites-1)]})
		s.writeRaw(late, 1, 1)
		landed := time.Now()
		watching.Go(func() error {
			return catch(func() { waits[i] = s.awaitGone(late[0].Key, landed).Seconds() })
		})
		s.sleep(lateGap)
	}
	check(watching.Wait())
	s.verify(nil)
	return slices.Max(waits)
}

// openRecords stores records of writes, of 100 tuples each, in the ledger's format.
func (s *site) openRecords(tuples []string) (records int) {
	for chunk := range slices.Chunk(tuples, 100) {
		records++
		var attempts []string
		for _, text := range chunk {
			attempts = append(attempts, "+ "+text)
		}
		value := must(json.Marshal(map[string]any{"name": fmt.Sprint("stalled", records), "attempts": attempts}))
		must(s.broker.JS.Publish(s.ctx, fmt.Sprintf("$KV.%s.w.stalled.%d", s.broker.LedgerBucket(), records), value))
	}
	return records
}
