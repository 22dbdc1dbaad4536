// Package redrive tries dead letters again, and finds out what became of them.
package redrive

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/mapping"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/deadletter"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/sources/inputs"
)

const (
	// maxReported bounds the letters that one error names.
	maxReported = 20
	askTimeout  = time.Second
)

// Run is one redrive, of any number of letters. Close it.
type Run struct {
	Broker *broker.Broker
	// Rules are those of the ledger, or nil if they are not known.
	Rules *rules.Rules
	// Mapping is called at the first letter of an input. If it is nil, a worker is asked.
	Mapping func() (*mapping.Mapping, error)
	// Rehearse, if it is set, gives the receipts in place of a worker, before anything is sent.
	Rehearse func(context.Context, []*nats.Msg) ([]events.Receipt, error)

	mapping   *mapping.Mapping
	unmapped  error
	originals inputs.Originals
	sent      []sent
	result    Result
	problems  []error
}

// sent is a letter that is removed, and whose events wait for their receipts.
type sent struct {
	number   uint64
	receipts *publish.Receipts
}

// Result counts the letters.
type Result struct {
	Redriven int `json:"redriven"`
	// Rejected counts those that are dead letters still, or again.
	Rejected int `json:"rejected,omitzero"`
	// Unanswered counts those whose events are stored, and have no receipt yet.
	Unanswered int `json:"unanswered,omitzero"`
	// Problems is nil only if every letter was accepted.
	Problems error `json:"-"`
}

// HasNoWorker reports whether it is certain that no replica runs.
func (r *Run) HasNoWorker(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	_, err := r.Broker.Conn.RequestWithContext(ctx, r.Broker.StatusSubject(), nil)
	return errors.Is(err, nats.ErrNoResponders)
}

// Send tries one letter. It fails only for trouble with a server: a letter that cannot be tried
// stays where it is, holds up no other, and shows in the result.
func (r *Run) Send(ctx context.Context, letter deadletter.Letter) error {
	messages, ok := r.messagesOf(ctx, letter)
	if !ok {
		return nil
	}
	if r.Rehearse != nil {
		receipts, err := r.Rehearse(ctx, messages)
		if err != nil || r.noteRejection(letter.Number, receipts) {
			return err
		}
	}
	receipts, err := deadletter.Redrive(ctx, r.Broker, letter, messages)
	switch {
	case broker.IsTooLarge(err):
		r.skip(letter, err)
	case err != nil:
		return err
	case r.Rehearse != nil:
		receipts.Close()
		r.result.Redriven++
	default:
		r.sent = append(r.sent, sent{number: letter.Number, receipts: receipts})
	}
	return nil
}

// messagesOf notes the reason where a letter gives nothing to send.
func (r *Run) messagesOf(ctx context.Context, letter deadletter.Letter) (_ []*nats.Msg, ok bool) {
	switch {
	case letter.Truncated:
		r.skip(letter, errors.New("it was cut to fit: publish a smaller event, and drop this"))
	case letter.Input != "" && letter.Subject == "":
		r.skip(letter, errors.New("it stands for messages that are gone: drop it"))
	case letter.Input != "":
		return r.mapAgain(ctx, letter)
	case !r.Broker.IsEventSubject(letter.Subject):
		r.skip(letter, errors.New("it did not come from the event stream: drop it"))
	default:
		return []*nats.Msg{letter.Stored.Redriven()}, true
	}
	return nil, false
}

func (r *Run) mapAgain(ctx context.Context, letter deadletter.Letter) (_ []*nats.Msg, ok bool) {
	if r.mapping == nil && r.unmapped == nil {
		r.unmapped = r.prepareToMap(ctx)
	}
	if r.unmapped != nil {
		r.skip(letter, r.unmapped)
		return nil, false
	}
	messages, err := r.originals.MapAgain(r.mapping, r.Broker, r.Rules, letter.Stored)
	if err != nil {
		r.reject(letter.Number, err.Error())
	}
	return messages, err == nil
}

func (r *Run) prepareToMap(ctx context.Context) (err error) {
	if r.Mapping != nil {
		r.mapping, err = r.Mapping()
	} else {
		r.mapping, err = inputs.Ask(ctx, r.Broker)
	}
	if err != nil {
		return err
	}
	return r.originals.Read(ctx, r.Broker)
}

func (r *Run) skip(letter deadletter.Letter, reason error) {
	err := fmt.Errorf("dead letter %d cannot be redriven: %w", letter.Number, reason)
	r.problems = append(r.problems, err)
}

func (r *Run) reject(number uint64, reason string) {
	r.result.Rejected++
	err := fmt.Errorf("dead letter %d is rejected again: %s", number, reason)
	r.problems = append(r.problems, err)
}

func (r *Run) noteRejection(number uint64, receipts []events.Receipt) (found bool) {
	for _, receipt := range receipts {
		if receipt.Outcome == events.Rejected {
			r.reject(number, receipt.Error)
			return true
		}
	}
	return false
}

// Wait returns once every letter that was sent has its receipts, or ctx ends. Call it once.
func (r *Run) Wait(ctx context.Context) Result {
	renumbered := false
	for _, one := range r.sent {
		receipts, err := one.receipts.Wait(ctx)
		switch {
		case r.noteRejection(one.number, receipts):
			renumbered = true
		case err != nil:
			r.result.Unanswered++
		default:
			r.result.Redriven++
		}
	}
	problems := r.problems
	if more := len(problems) - maxReported; more > 0 {
		problems = append(problems[:maxReported], fmt.Errorf("and %d more", more))
	}
	if renumbered {
		problems = append(problems,
			errors.New("what a worker rejects again has a new number: see `tuplesync dlq list`"))
	}
	if r.result.Unanswered > 0 {
		problems = append(problems, errors.New("what has no receipt is stored, and may yet be "+
			"rejected again: see `tuplesync status`, and then `tuplesync dlq list`"))
	}
	r.result.Problems = errors.Join(problems...)
	return r.result
}

// Close stops listening for receipts.
func (r *Run) Close() {
	for _, one := range r.sent {
		one.receipts.Close()
	}
}
