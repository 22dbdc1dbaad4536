package rig

import (
	"context"
	"crypto/rand"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/deadletter"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
)

var clock publish.Clock

// Now makes an event that is later than all that Now made before.
func Now(data events.Data) events.Event { return At(clock.Next(), data) }

// At makes an event with a time.
func At(at time.Time, data events.Data) events.Event {
	return events.Event{ID: rand.Text(), Source: "test", Time: at, Data: data}
}

// Grant is the data that grants "subject relation resource".
func Grant(text string) events.GrantChanged {
	key := Key(text)
	return events.GrantChanged{
		Subject:  key.User,
		Relation: key.Relation,
		Resource: key.Object,
		Action:   events.ActionGrant,
	}
}

// Revoke is the data that revokes "subject relation resource".
func Revoke(text string) events.GrantChanged {
	data := Grant(text)
	data.Action = events.ActionRevoke
	return data
}

// Roles is the data that gives some subjects one role in a team.
func Roles(team string, role events.Role, subjects ...string) events.TeamMembershipChanged {
	data := events.TeamMembershipChanged{Team: team}
	for _, subject := range subjects {
		data.Members = append(data.Members, events.Member{Subject: subject, Role: role})
	}
	return data
}

// Messages encodes events without checking them.
func (r *Rig) Messages(all ...events.Event) []*nats.Msg {
	messages := make([]*nats.Msg, len(all))
	for i, event := range all {
		body, err := event.MarshalJSON()
		require.NoError(r.T, err)
		subject := r.Broker.EventSubject(event.Type())
		messages[i] = &nats.Msg{Subject: subject, Header: nats.Header{}, Data: body}
	}
	return messages
}

// Request stores messages, and returns a function that waits for their receipts.
func (r *Rig) Request(messages ...*nats.Msg) (wait func() []events.Receipt) {
	r.T.Helper()
	var pending *publish.Receipts
	r.Must(func(ctx context.Context) (err error) {
		pending, err = publish.Request(ctx, r.Broker, messages)
		return err
	})
	return func() []events.Receipt {
		r.T.Helper()
		defer pending.Close()
		ctx, cancel := context.WithTimeout(context.Background(), Patience)
		defer cancel()
		receipts, err := pending.Wait(ctx)
		require.NoError(r.T, err)
		return receipts
	}
}

// Post stores events and does not wait for them to take effect.
func (r *Rig) Post(all ...events.Event) {
	r.T.Helper()
	r.Must(func(ctx context.Context) error {
		return publish.SendAgain(ctx, r.Broker, r.Messages(all...))
	})
}

// Send stores events and returns their receipts.
func (r *Rig) Send(all ...events.Event) []events.Receipt {
	r.T.Helper()
	return r.Request(r.Messages(all...)...)()
}

// Apply sends data as events in order, and requires that none is rejected.
func (r *Rig) Apply(all ...events.Data) {
	r.T.Helper()
	timed := make([]events.Event, len(all))
	for i, data := range all {
		timed[i] = Now(data)
	}
	for _, receipt := range r.Send(timed...) {
		require.NotEqual(r.T, events.Rejected, receipt.Outcome, receipt.Error)
	}
}

// Drained waits until every event is acknowledged.
func (r *Rig) Drained() {
	r.T.Helper()
	r.Eventually(func(t *assert.CollectT) {
		info, err := r.Broker.ConsumerInfo(context.Background())
		require.NoError(t, err)
		assert.Zero(t, info.NumPending, "events not delivered")
		assert.Zero(t, info.NumAckPending, "events not acknowledged")
	})
}

// Stream returns all that a stream holds.
func (r *Rig) Stream(name string) (messages []broker.Message) {
	r.Must(func(ctx context.Context) error {
		messages = nil
		info, err := r.Broker.StreamInfo(ctx, name)
		if err != nil {
			return err
		}
		span := &broker.Span{Stream: name, Last: info.State.LastSeq}
		return r.Broker.Scan(ctx, span, func(page []broker.Message) error {
			messages = append(messages, page...)
			return nil
		})
	})
	return messages
}

// Busts returns the busts that were stored after a time. The Time of each is when it was stored.
func (r *Rig) Busts(after time.Time) (busts []events.BustEvent) {
	for _, m := range r.Stream(r.Broker.BustStream()) {
		var bust events.BustEvent
		assert.NoError(r.T, bust.UnmarshalJSON(m.Body))
		bust.Time = m.Arrived
		if m.Arrived.After(after) {
			busts = append(busts, bust)
		}
	}
	return busts
}

// DeadLetters returns the dead letters.
func (r *Rig) DeadLetters() (letters []deadletter.Letter) {
	r.Must(func(ctx context.Context) error {
		letters = nil
		return deadletter.Each(ctx, r.Broker, 1, func(letter deadletter.Letter) error {
			letters = append(letters, letter)
			return nil
		})
	})
	return letters
}

// Unannounced returns the changes in OpenFGA's own feed, since a time, that no later bust covers.
func (r *Rig) Unannounced(since time.Time) (missed []string) {
	changed := r.lastChanges(since)
	busts := r.Busts(since)
	for key, at := range changed {
		announcesIt := func(bust events.BustEvent) bool { return announces(bust, key, at) }
		if !slices.ContainsFunc(busts, announcesIt) {
			missed = append(missed, key.String())
		}
	}
	return missed
}

// lastChanges returns when each tuple last changed, of those that did since a time.
func (r *Rig) lastChanges(since time.Time) map[tuple.Key]time.Time {
	last := map[tuple.Key]time.Time{}
	token := ""
	for {
		var page fga.ChangePage
		r.Must(func(ctx context.Context) (err error) {
			page, err = r.Store.Changes(ctx, since, token)
			return err
		})
		if len(page.Changes) == 0 {
			return last
		}
		for _, change := range page.Changes {
			if change.At.After(last[change.Key]) {
				last[change.Key] = change.At
			}
		}
		token = page.Next
	}
}

// announces reports whether a bust came after a change of a tuple, and covers it.
func announces(bust events.BustEvent, key tuple.Key, changed time.Time) bool {
	// A userset, a wildcard and a link reach other subjects' answers, so naming them is not enough.
	subject := key.User
	if strings.ContainsAny(subject, "#*") || key.Relation == "parent_kb" {
		subject = ""
	}
	// SQLite rounds its times to milliseconds.
	later := bust.Time.Add(time.Millisecond).After(changed)
	return later && bust.Data.Covers(subject, tuple.Type(key.Object))
}

// Announced waits until every change since a time has a later bust.
func (r *Rig) Announced(since time.Time) {
	r.T.Helper()
	r.Eventually(func(t *assert.CollectT) {
		assert.Empty(t, r.Unannounced(since), "changes with no later bust")
	})
}
