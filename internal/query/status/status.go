// Package status gathers the state of an installation, from NATS and from its replicas.
package status

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go"

	"github.com/tuplesync/tuplesync/internal/apply/warn"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/deadletter"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/observe/audit"
	"github.com/tuplesync/tuplesync/internal/observe/health"
	"github.com/tuplesync/tuplesync/internal/upkeep/drift"
)

// answerWait is how long replicas have to answer. All of it is waited out: no list of replicas is
// kept, since one would go stale.
const answerWait = 400 * time.Millisecond

// Report is the state of one namespace.
type Report struct {
	// Healthy is set where there are no Reasons against it.
	Healthy bool     `json:"healthy"`
	Reasons []string `json:"reasons"`

	Namespace   string     `json:"namespace"`
	Store       Store      `json:"store"`
	Model       string     `json:"model"`
	Rules       Rules      `json:"rules"`
	Events      uint64     `json:"events"`
	Lag         broker.Lag `json:"lag"`
	DeadLetters uint64     `json:"dead_letters"`
	// RejectedRemoval is the oldest dead letter that takes access.
	RejectedRemoval *deadletter.Letter `json:"rejected_removal,omitzero"`
	Drift           drift.Summary      `json:"drift"`
	// Gap says which events the ledger is known to lack.
	Gap       string      `json:"history_gap"`
	Mirror    warn.Mirror `json:"mirrored,omitzero"`
	MongoSync MongoSync   `json:"mongo_sync,omitzero"`
	Replicas  []Replica   `json:"replicas"`

	UnfinishedLists UnfinishedLists `json:"unfinished_lists,omitzero"`
}

// MongoSync is how the last comparison with MongoDB went, on whichever replica.
type MongoSync struct {
	Began time.Time `json:"began,omitzero"`
	// Stopped is why it published nothing, or "".
	Stopped string `json:"stopped,omitempty"`
}

// MongoSyncNote is in the ledger. The replicas also take turns by it.
const MongoSyncNote = ledger.Note[MongoSync]("mongo-sync")

// Store names a store.
type Store struct {
	ID   string `json:"id"`
	Name string `json:"name"`
}

// Rules names a set of rules.
type Rules struct {
	Name   string `json:"name"`
	Digest string `json:"digest"`
	// Migrating is set while a change to these rules is unfinished.
	Migrating bool `json:"migrating,omitzero"`
}

// Replica is what one worker says of itself.
type Replica struct {
	ID       string           `json:"id"`
	Host     string           `json:"host"`
	Version  string           `json:"version"`
	Started  time.Time        `json:"started"`
	Ready    bool             `json:"ready"`
	Problems []health.Problem `json:"problems"`
	Policy   drift.Policy     `json:"drift_policy"`
	// Rules are the ones that it was started with.
	Rules Rules `json:"rules"`
	Facts int   `json:"facts"`
	// Format is the latest format of the ledger that it knows. The first release does not say.
	Format int `json:"ledger_format,omitzero"`
	// SyncsMongo is nil from a version that does not say.
	SyncsMongo *bool `json:"syncs_mongo,omitzero"`
	// The counts are since it started.
	Events        uint64        `json:"events"`
	Tuples        uint64        `json:"tuples"`
	DirectChanges uint64        `json:"direct_changes"`
	Recent        []audit.Entry `json:"recent_changes,omitempty"`
	// Warnings has the last few, oldest first.
	Warnings []audit.Warning `json:"recent_warnings,omitempty"`
	Failing  health.Failing  `json:"failing_tuples,omitzero"`
}

// Answer has this process answer for itself, until the connection closes.
func Answer(b *broker.Broker, describe func() Replica) error {
	_, err := b.Conn.Subscribe(b.StatusSubject(), func(m *nats.Msg) {
		body, err := describe().encode(int(b.Conn.MaxPayload()))
		if err == nil && broker.IsInbox(m.Reply) {
			_ = m.Respond(body) // If this fails, the asker sees one replica fewer.
		}
	})
	return b.Wrap("answer status requests", err)
}

// Gather is for a caller that asks once.
func Gather(ctx context.Context, b *broker.Broker) (Report, error) {
	return new(Gatherer).Gather(ctx, b)
}

// Gatherer is for a caller that polls one namespace: it reads each dead letter only once.
// The zero value is ready, and is safe for concurrent use.
type Gatherer struct {
	removals removalSearch
}

// Gather reads all but the store's name and model, which are OpenFGA's to tell.
func (g *Gatherer) Gather(ctx context.Context, b *broker.Broker) (Report, error) {
	report := Report{Namespace: string(b.Namespace)}
	err := report.readStream(ctx, b)
	if err != nil {
		return report, err
	}
	report.DeadLetters, report.RejectedRemoval, err = g.removals.look(ctx, b)
	if err != nil {
		return report, err
	}
	if err := report.readLedger(ctx, b); err != nil {
		return report, err
	}
	report.Replicas, err = Replicas(ctx, b)
	if mongoSyncIsOff(report.Replicas) {
		// How it last went is no news.
		report.MongoSync = MongoSync{}
	}
	report.Judge()
	return report, err
}

func (r *Report) readStream(ctx context.Context, b *broker.Broker) error {
	stream, err := b.StreamInfo(ctx, b.EventStream())
	if err != nil {
		return err
	}
	r.Events = stream.State.Msgs
	// Until there is a consumer, every event is pending.
	r.Lag.Pending = stream.State.Msgs
	consumer, err := b.ConsumerInfo(ctx)
	if broker.IsGone(err) {
		return nil
	}
	if err != nil {
		return err
	}
	r.Lag = b.Lag(ctx, consumer)
	return nil
}

// readLedger reads the header and the notes, and loads no facts.
func (r *Report) readLedger(ctx context.Context, b *broker.Broker) error {
	header, err := ledger.ReadHeader(ctx, b)
	if err != nil {
		return err
	}
	r.Store.ID = header.StoreID
	r.Gap = header.Gap
	if applied, err := rules.Parse(header.Rules); err == nil {
		migrating := len(header.Former) > 0
		r.Rules = Rules{Name: applied.Name, Digest: applied.Digest, Migrating: migrating}
	}
	r.Drift, err = drift.SummaryNote.Read(ctx, b)
	if err != nil {
		return err
	}
	r.Mirror, err = warn.MirrorNote.Read(ctx, b)
	if err != nil {
		return err
	}
	r.UnfinishedLists, err = listsNote.Read(ctx, b)
	if err != nil {
		return err
	}
	r.MongoSync, err = MongoSyncNote.Read(ctx, b)
	return err
}

// mongoSyncIsOff reports whether there are replicas, and each says that it does not sync.
func mongoSyncIsOff(replicas []Replica) bool {
	maySync := func(r Replica) bool { return r.SyncsMongo == nil || *r.SyncsMongo }
	return len(replicas) > 0 && !slices.ContainsFunc(replicas, maySync)
}

// Replicas asks every replica, and returns those that answer, oldest first.
func Replicas(ctx context.Context, b *broker.Broker) ([]Replica, error) {
	answers, err := b.Conn.SubscribeSync(b.Conn.NewInbox())
	if err != nil {
		return nil, b.Wrap("ask the replicas", err)
	}
	defer func() { _ = answers.Unsubscribe() }()
	if err := b.Conn.PublishRequest(b.StatusSubject(), answers.Subject, nil); err != nil {
		return nil, b.Wrap("ask the replicas", err)
	}
	return collect(ctx, answers), nil
}

func collect(ctx context.Context, answers *nats.Subscription) []Replica {
	ctx, cancel := context.WithTimeout(ctx, answerWait)
	defer cancel()
	var all []Replica
	for {
		answer, err := answers.NextMsgWithContext(ctx)
		if err != nil {
			// The time is up, or nobody is listening.
			break
		}
		var replica Replica
		if json.Unmarshal(answer.Data, &replica) == nil {
			all = append(all, replica)
		}
	}
	slices.SortFunc(all, func(a, b Replica) int {
		return cmp.Or(a.Started.Compare(b.Started), cmp.Compare(a.ID, b.ID))
	})
	return all
}
