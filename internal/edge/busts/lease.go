package busts

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

const (
	// leaseLength is how long a proof is trusted. It leaves a second of the five that are promised
	// for the news to reach every cache.
	leaseLength = 4 * time.Second
	// A new proof is asked for at each tick, once the latest is older than renewAfter. That is
	// about once a second, which is how often an idle leader hears from its peers.
	renewTick  = 500 * time.Millisecond
	renewAfter = 900 * time.Millisecond
	// maxStartAge keeps a follower from starting on a lease that is about to end.
	maxStartAge = leaseLength - time.Second
)

// ErrUnproven says that busts may have been missed for seconds, though the connection is up.
var ErrUnproven = errors.New("NATS does not show that every cache-bust has come")

var errBehind = fmt.Errorf("%w: they are stored faster than they are read", ErrUnproven)

func unproven(cause error) error {
	return fmt.Errorf("%w (%w): see whether the NATS node in use is cut off from its cluster",
		ErrUnproven, cause)
}

// lease says until when a follower may be trusted. A proof counts only once the follower has
// yielded every bust that it speaks of.
type lease struct {
	// proven is the time of the latest proof that counts, and heard that of the latest of all.
	proven, heard time.Time
	waiting       []proof
	// failure is why the last request brought no proof, if it did not.
	failure error
}

func newLease(first proof) lease { return lease{proven: first.at, heard: first.at} }

func (l *lease) add(p proof) {
	l.failure = nil
	l.waiting = append(l.waiting, p)
	if p.at.After(l.heard) {
		l.heard = p.at
	}
}

// left is how much of the lease remains for a follower that has got to a sequence.
func (l *lease) left(last uint64) time.Duration {
	l.waiting = slices.DeleteFunc(l.waiting, func(p proof) bool {
		counts := p.info.State.LastSeq <= last
		if counts && p.at.After(l.proven) {
			l.proven = p.at
		}
		return counts
	})
	return leaseLength - time.Since(l.proven)
}

func (l *lease) isDue() bool { return time.Since(l.heard) > renewAfter }

// lapse says why the lease ran out. If the follower is behind, end is where the stream has got to.
func (l *lease) lapse() (end uint64, err error) {
	switch {
	case len(l.waiting) > 0 && time.Since(l.heard) < maxStartAge:
		for _, p := range l.waiting {
			end = max(end, p.info.State.LastSeq)
		}
		return end, errBehind
	case l.failure != nil:
		return 0, unproven(l.failure)
	}
	return 0, unproven(fmt.Errorf("no majority was heard from for %s", leaseLength))
}
