// Package busts follows the cache-bust stream without ever missing one silently.
package busts

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// RetryWait is the time between a follower's failure and the next one's start.
const RetryWait = 250 * time.Millisecond

var (
	errDisconnected = errors.New("the connection to NATS is lost")
	errReplaced     = errors.New("the stream of cache-busts was replaced")
)

// Follower yields every bust after a cursor, or one with All set in place of any that it cannot.
// It fails within leaseLength of the last moment at which it is known to have had them all.
type Follower struct {
	position
	broker  *broker.Broker
	storeID string
	// end is the stream's last sequence when the follower started.
	end uint64
	// failure has Next fail from now on.
	failure error

	source  *source
	lease   lease
	answers chan answer
	renewal *time.Ticker
	expiry  *time.Timer
	lost    chan nats.Status

	// spawn runs a function beside Next. Close ends its context, and waits for it.
	spawn   func(func(context.Context))
	stop    context.CancelFunc
	running sync.WaitGroup
}

// answer is what came of asking for a proof.
type answer struct {
	proof
	err error
}

// Follow starts after a cursor, which may be "". The busts that the follower makes itself name
// storeID.
func Follow(ctx context.Context, b *broker.Broker, cursor, storeID string) (*Follower, error) {
	seek := func(p *position, info *jetstream.StreamInfo) { p.seek(cursor, info) }
	return follow(ctx, b, storeID, seek)
}

func follow(
	ctx context.Context, b *broker.Broker, storeID string,
	place func(*position, *jetstream.StreamInfo),
) (*Follower, error) {
	ctx, stop := context.WithCancel(ctx)
	f := &Follower{
		broker:  b,
		storeID: storeID,
		answers: make(chan answer),
		renewal: time.NewTicker(renewTick),
		expiry:  time.NewTimer(leaseLength),
		lost:    b.Conn.StatusChanged(nats.RECONNECTING, nats.DISCONNECTED, nats.CLOSED),
		stop:    stop,
	}
	f.spawn = func(work func(context.Context)) { f.running.Go(func() { work(ctx) }) }
	if err := f.start(ctx, place); err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

// start needs no bust to have come, since whoever starts to follow holds nothing yet.
func (f *Follower) start(ctx context.Context, place func(*position, *jetstream.StreamInfo)) error {
	first, err := prove(ctx, f.broker)
	if err != nil && f.broker.Conn.IsConnected() && !broker.IsGone(err) {
		return unproven(err)
	}
	if err != nil {
		return err
	}
	if time.Since(first.at) > maxStartAge {
		return unproven(errNoQuorum)
	}
	place(&f.position, first.info)
	f.end = first.info.State.LastSeq
	f.lease = newLease(first)
	f.source, err = openSource(ctx, f.broker, f.position)
	if err != nil {
		return err
	}
	f.spawn(f.source.run)
	if time.Since(first.at) > maxStartAge {
		return unproven(errors.New("it was slow to answer"))
	}
	return nil
}

// Next waits for the next bust. After an error, busts may be missed until the next Follow.
func (f *Follower) Next(ctx context.Context) (Bust, error) {
	for {
		switch {
		case f.flush:
			return f.everything(f.storeID), nil
		case f.failure != nil:
			return Bust{}, fmt.Errorf("follow the cache-busts: %w", f.failure)
		}
		if bust, found := f.step(ctx); found {
			return bust, nil
		}
	}
}

// step waits for one thing to happen, which may be that a bust comes.
func (f *Follower) step(ctx context.Context) (bust Bust, found bool) {
	left := f.lease.left(f.last)
	if left <= 0 {
		f.lapse()
		return Bust{}, false
	}
	f.expiry.Reset(left)
	select {
	case item := <-f.source.items:
		return f.take(item)
	case answer := <-f.answers:
		f.weigh(answer)
	case <-f.renewal.C:
		// Requests overlap, since one that is lost would otherwise use up the lease.
		if f.lease.isDue() {
			f.spawn(f.renew)
		}
	case <-f.expiry.C:
	case <-f.lost:
		f.failure = errDisconnected
	case <-ctx.Done():
		f.failure = ctx.Err()
	}
	return Bust{}, false
}

func (f *Follower) take(item item) (bust Bust, found bool) {
	switch {
	case item.err != nil:
		f.failure = item.err
	case item.sequence <= f.last:
		// It was skipped already.
	case item.sequence == f.last+1 && bust.UnmarshalJSON(item.body) == nil:
		f.last = item.sequence
		bust.Cursor = f.cursor()
		return bust, true
	default:
		f.skipTo(item.sequence)
	}
	return Bust{}, false
}

func (f *Follower) renew(ctx context.Context) {
	p, err := prove(ctx, f.broker)
	if err == nil && p.isLocal(f.broker) {
		err = reachCluster(ctx, f.broker, f.source.reader.Load())
	}
	select {
	case f.answers <- answer{proof: p, err: err}:
	case <-ctx.Done():
	}
}

func (f *Follower) weigh(a answer) {
	switch {
	case errors.Is(a.err, jetstream.ErrStreamNotFound):
		f.failure = a.err
	case a.err != nil:
		f.lease.failure = a.err
	case epochOf(a.info) != f.epoch:
		f.failure = errReplaced
	default:
		f.lease.add(a.proof)
		if first := a.info.State.FirstSeq; first > f.last+1 {
			// They were purged or expired unread, and will never come.
			f.skipTo(first - 1)
		}
	}
}

// lapse skips what a follower that is behind has not read, so that the next does not try again.
func (f *Follower) lapse() {
	end, err := f.lease.lapse()
	f.failure = err
	if end > f.last {
		f.skipTo(end)
	}
}

// Close releases the follower. It can wait for a stalled connection, so tell of a failure first.
func (f *Follower) Close() {
	f.stop()
	f.running.Wait()
	f.renewal.Stop()
	f.expiry.Stop()
	f.broker.Conn.RemoveStatusListener(f.lost)
}
