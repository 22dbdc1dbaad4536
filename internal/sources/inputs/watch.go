package inputs

import (
	"context"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

const (
	lookEvery = time.Second
	// seldom spaces out what must not happen at every look: a report of lost messages, a note in
	// the consumer, and taking the subjects back from a replica with another mapping.
	seldom = time.Minute
)

// span is the sequences from first to last. The zero value has none.
type span struct{ first, last uint64 }

func (s span) isEmpty() bool { return s.first == 0 || s.first > s.last }

func (s span) with(other span) span {
	switch {
	case other.isEmpty():
		return s
	case s.isEmpty():
		return other
	}
	return span{first: min(s.first, other.first), last: max(s.last, other.last)}
}

// watch keeps an input's consumer as it should be, and finds the messages that left its stream
// unread.
type watch struct {
	Relay
	feed  broker.Feed
	state broker.FeedState
	// looked is zero after a failure.
	looked time.Time
	// agreed is when the consumer last had this replica's subjects.
	agreed time.Time
	losses
}

// losses is what a replica knows of one consumer's gaps.
type losses struct {
	// accounted is the sequence up to which every message was read, or is in lost or a report.
	accounted uint64
	// suspected was skipped or handed back since the last look, and is lost if it has left.
	suspected span
	// lost is not reported yet.
	lost            span
	reported, noted time.Time
}

func (w *watch) interrupt() { w.looked = time.Time{} }

func (w *watch) suspect(s span) { w.suspected = w.suspected.with(s) }

// lookIfDue reports whether the consumer is another than at the last look.
func (w *watch) lookIfDue(ctx context.Context) (replaced bool, err error) {
	if time.Since(w.looked) < lookEvery {
		return false, nil
	}
	state, err := w.Broker.OpenFeed(ctx, w.feed, w.AckWait)
	if err != nil {
		return false, err
	}
	before := w.state
	if before.Stream != nil && !before.Stream.Created.Equal(state.Stream.Created) {
		w.Log.Warn().Str("input", w.feed.Input).Str("stream", w.feed.Stream).
			Msg("the stream was made again, and is read from its start")
		w.losses = losses{}
	}
	w.findLosses(state)
	w.state = state
	w.report(ctx)
	if err := w.keepSubjects(ctx); err != nil {
		return false, err
	}
	w.Metrics.InputPending.WithLabelValues(w.feed.Input).Set(float64(w.state.Pending()))
	w.looked = time.Now()
	return before.Consumer == nil || !before.Consumer.Created.Equal(w.state.Consumer.Created), nil
}

// keepSubjects lets the replica that started last have its way during a rollout.
func (w *watch) keepSubjects(ctx context.Context) (err error) {
	if time.Since(w.agreed) > seldom {
		w.state, err = w.Broker.Refilter(ctx, w.feed, w.state, w.AckWait)
	}
	if err == nil && w.state.Delivers(w.feed) {
		w.agreed = time.Now()
	}
	return err
}

// findLosses compares a look with the one before it.
func (w *watch) findLosses(now broker.FeedState) {
	gone := now.Gone()
	w.lost = w.lost.with(span{first: w.suspected.first, last: min(w.suspected.last, gone)})
	w.suspected = span{}
	if !w.mayBeOthers(now) {
		w.lost = w.lost.with(span{first: max(w.accounted, now.Accounted()) + 1, last: gone})
	}
	w.accounted = max(w.accounted, gone)
	if now.Pending() == 0 {
		w.accounted = max(w.accounted, now.Stream.State.LastSeq)
	}
}

// mayBeOthers reports whether what has left the stream was likely on subjects that the input does
// not read. NATS does not say what it removed.
func (w *watch) mayBeOthers(now broker.FeedState) bool {
	if len(now.Subjects()) == 0 {
		return false
	}
	keptUp := time.Since(w.looked) < 5*lookEvery && w.state.Pending() == 0
	return keptUp || now.Stream.Config.Retention != jetstream.LimitsPolicy
}

// report stores a dead letter for what is lost, which stays until an operator drops it. A failure
// is left to the next look, since it must not hold up the messages that remain.
func (w *watch) report(ctx context.Context) {
	if !w.lost.isEmpty() && time.Since(w.reported) > seldom {
		letter := w.lossLetter()
		err := w.Broker.StoreDeadLetters(ctx, []broker.DeadLetter{letter})[0]
		w.Log.Error().Str("input", w.feed.Input).Err(err).Msg(letter.Reason)
		if err != nil {
			return
		}
		w.lost = span{}
		w.reported = time.Now()
		w.noted = time.Time{}
	}
	// Without the note, a restart would report the same again, or take others' messages for lost.
	if w.lost.isEmpty() && w.accounted > w.state.Accounted() && time.Since(w.noted) > seldom {
		if w.Broker.Account(ctx, w.feed, w.state, w.accounted) == nil {
			w.noted = time.Now()
		}
	}
}

func (w *watch) lossLetter() broker.DeadLetter {
	reason := fmt.Sprintf("messages %d to %d left the stream %s, and the input %s may not have "+
		"read them: send what they said again, let the stream keep more, and drop this",
		w.lost.first, w.lost.last, w.feed.Stream, w.feed.Input)
	place := placeIn(w.state.Stream, w.lost.first)
	return broker.DeadLetter{
		// Replicas that find the same loss make the same letter, and the stream keeps one.
		Original:    broker.Message{Arrived: time.Now().Truncate(seldom)},
		Reason:      reason,
		TakesAccess: true,
		Unmapped:    broker.Unmapped{Input: w.feed.Input, Place: place},
	}
}
