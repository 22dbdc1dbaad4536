package main

import (
	"fmt"

	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
)

const idleEvents = 200

func (b *bench) idle() {
	const name = "idle: publish to receipt, median"
	var own, raw samples
	finished := b.repeat(name, *rounds, *limit, func(s *site) {
		receipts, writes := s.oneAtATime()
		own, raw = append(own, receipts.median()), append(raw, writes.median())
	})
	if finished {
		b.atMost(name, fmt.Sprintf("%s ms; one raw write %.1f ms", own.text("%.1f"), raw.median()), own.over(raw), 1.3)
	}
}

func (s *site) oneAtATime() (receipts, writes samples) {
	s.startWorker()
	all := history(2*idleEvents, grants)
	messages, direct := s.encode(all[:idleEvents]), changesOf(oracle.Tuples(all[idleEvents:]))
	for i := range idleEvents {
		receipts = append(receipts, milliseconds(timed(func() { s.apply(messages[i : i+1]) })))
		writes = append(writes, milliseconds(timed(func() { s.writeRaw(direct[i:i+1], 1, 1) })))
	}
	s.verify(oracle.Tuples(all))
	return receipts, writes
}
