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
	// The late writes are spread over time and over the records, since a single one could be lucky.
	lateWrites = 5
	lateGap    = 700 * time.Millisecond
	// recheckBegun is when records are old enough that a worker has begun to look at them.
	recheckBegun = 3 * time.Second
)

func (b *bench) lateWrite() {
	name := fmt.Sprintf("a late write with %d tuples under re-check: undone in", *size)
	var slowest samples
	finished := b.repeat(name, *longRounds, *limit, func(s *site) {
		slowest = append(slowest, s.landLate())
	})
	if finished {
		measured := fmt.Sprintf("%s s, the slowest of %d", slowest.text("%.1f"), lateWrites)
		b.within(name, measured, slowest, 10)
	}
}

// landLate acts as a replica that stalled while it wrote grants, all of which were then revoked.
// It returns the most seconds that the worker took to undo one of its late writes.
func (s *site) landLate() float64 {
	w := s.startWorker()
	tuples := oracle.Tuples(history(*size, grants))
	revokes := history(len(tuples), func(i int) events.Data { return rig.Revoke(tuples[i]) })
	s.apply(s.encode(revokes))
	records := s.openRecords(tuples)
	s.until(func() bool {
		return scrape(w).value("tuplesync_unconfirmed_writes") >= float64(records)
	})
	s.sleep(recheckBegun)

	waits := make(samples, lateWrites)
	var watching errgroup.Group
	for i := range waits {
		evenlySpaced := i * (len(tuples) - 1) / (lateWrites - 1)
		late := changesOf([]string{tuples[evenlySpaced]})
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
		record := map[string]any{"name": fmt.Sprint("stalled", records), "attempts": attempts}
		subject := fmt.Sprintf("$KV.%s.w.stalled.%d", s.broker.LedgerBucket(), records)
		must(s.broker.JS.Publish(s.ctx, subject, must(json.Marshal(record))))
	}
	return records
}
