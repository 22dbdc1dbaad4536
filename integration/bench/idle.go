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
		own = append(own, receipts.median())
		raw = append(raw, writes.median())
	})
	if finished {
		measured := fmt.Sprintf("%s ms; one raw write %.1f ms", own.text("%.1f"), raw.median())
		b.atMost(name, measured, own.over(raw), 1.3)
	}
}

// oneAtATime returns the milliseconds of single events, and of single raw writes between them.
func (s *site) oneAtATime() (receipts, writes samples) {
	s.startWorker()
	all := history(2*idleEvents, grants)
	messages := s.encode(all[:idleEvents])
	direct := changesOf(oracle.Tuples(all[idleEvents:]))
	for i := range idleEvents {
		receipt := timed(func() { s.apply(messages[i : i+1]) })
		write := timed(func() { s.writeRaw(direct[i:i+1], 1, 1) })
		receipts = append(receipts, milliseconds(receipt))
		writes = append(writes, milliseconds(write))
	}
	s.verify(oracle.Tuples(all))
	return receipts, writes
}
