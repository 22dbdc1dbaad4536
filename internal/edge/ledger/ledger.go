// Package ledger keeps facts in a JetStream key-value bucket, and an index of them in
// memory that a watch of the bucket feeds.
//
// Besides a key for each fact, the bucket holds:
//
//	header        the format, the store and the rules
//	n.<name>      a note: small shared state, such as how far the stream was read
//	r.<time>      a stage: the rules from some time on
//	c.<n>         a clearance: the messages that are read under a later format
//	w.<id>.<n>    a write to OpenFGA that is not yet confirmed
//	m.<n>.<id>    a memo on an event that one replica took in ahead of its turn
//	s.<id>        one process's marker for catching up
package ledger

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/nats-io/nuid"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

const (
	headerKey   = "header"
	factPrefix  = "f."
	notePrefix  = "n."
	stagePrefix = "r."
	writePrefix = "w."
	memoPrefix  = "m."
	syncPrefix  = "s."

	operationHeader = "KV-Operation"
)

// ErrReplaced says that the bucket is no longer the one that was loaded: it was deleted,
// purged or restored. Nothing may be decided from this Ledger any more.
var ErrReplaced = errors.New("the ledger was lost or replaced")

// ErrConflict says that another process changed a key first.
var ErrConflict = errors.New("another process changed the ledger first")

// Ledger is one process's handle on the bucket. It is safe for concurrent use.
type Ledger struct {
	// ID names this handle in the bucket.
	ID string

	broker *broker.Broker
	// prefix starts the subject of a key that is read, and putPrefix of one that is written.
	prefix, putPrefix string
	// version counts the changes of facts and rules.
	version atomic.Uint64
	watch   watch
	present present

	// mu guards the index, down to othersSeen. It is not re-entrant, even for reading.
	mu   sync.RWMutex
	view projection.View
	// model returns the store's latest model. It is nil until Follow.
	model  func() *model.Model
	header Header
	stages []Stage
	// movingTo is the store that this handle is moving the ledger to, if any.
	movingTo string
	entries  map[string]entry
	// writes has the entries that are open records. They are kept apart since they are looked at
	// every second.
	writes  map[string]entry
	onWrite func(Write)
	// memos has the entries that are memos, by their event's sequence and then by key.
	memos map[uint64]map[string]entry
	// othersSeen is when another process was last seen to catch up.
	othersSeen time.Time

	syncMu sync.Mutex
	// syncRevision is that of this handle's last marker.
	syncRevision uint64

	slotMu sync.Mutex
	// slots counts the keys that this handle has made for records. freeSlots has those not in use.
	slots     int
	freeSlots []int
}

// Open starts to load the bucket, which must exist. Call Sync or Load before any read.
func Open(b *broker.Broker) *Ledger {
	l := newLedger(b)
	l.startWatch()
	return l
}

func newLedger(b *broker.Broker) *Ledger {
	return &Ledger{
		ID:        nuid.Next(),
		broker:    b,
		prefix:    b.KeySubject(""),
		putPrefix: b.PutSubject(""),
		view:      projection.View{Facts: fact.NewIndex()},
		entries:   map[string]entry{},
		writes:    map[string]entry{},
		memos:     map[uint64]map[string]entry{},
	}
}

// Close stops the watch.
func (l *Ledger) Close() { l.watch.stop() }

// Follow gives every view the store's latest model. Call it before any tuple is judged.
func (l *Ledger) Follow(latest func() *model.Model) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.model = latest
}

// Read calls read with the facts, the ledger's rules, the model and the present, which hold still
// until it returns.
//
// read must call no method of the ledger, not even Read. The lock is not re-entrant, so a second
// reader would deadlock as soon as the watch waits to apply a change.
func (l *Ledger) Read(read func(projection.View)) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	v := l.view
	v.Now = l.Now()
	if l.model != nil {
		v.Model = l.model()
	}
	read(v)
}

// Rules returns the rules that are applied.
func (l *Ledger) Rules() (applied *rules.Rules) {
	l.Read(func(v projection.View) { applied = v.Rules })
	return applied
}

// Version changes whenever a fact or the rules do.
func (l *Ledger) Version() uint64 { return l.version.Load() }

// Size is the number of facts.
func (l *Ledger) Size() (size int) {
	l.Read(func(v projection.View) { size = v.Facts.Len() })
	return size
}

// Sync returns once the index holds everything that was stored before the call.
//
// It learns the bucket's head by writing, not by asking: a write passes through the
// quorum, while a read can come from a replica or a deposed leader that is behind.
// Writing by compare-and-set also shows when the bucket has been replaced.
func (l *Ledger) Sync(ctx context.Context) error {
	head, err := l.mark(ctx)
	if err != nil {
		return err
	}
	if err := l.readClock(ctx); err != nil {
		return err
	}
	// Don't wait for the marker itself. It holds nothing, and is often all that the index lacks.
	return l.watch.reach(ctx, head-1)
}

// mark writes this handle's marker, and returns its sequence.
func (l *Ledger) mark(ctx context.Context) (uint64, error) {
	l.syncMu.Lock()
	defer l.syncMu.Unlock()
	key := syncPrefix + l.ID
	revision, err := l.put(ctx, key, nil, l.syncRevision)
	if errors.Is(err, ErrConflict) {
		// Either an earlier mark was stored though its ack was lost, or this is another bucket.
		last, readErr := lastMessage(ctx, l.broker, key)
		switch {
		case readErr != nil:
			return 0, readErr
		case last != nil && last.Sequence == l.syncRevision:
			// The earlier mark may still be on its way, so the caller should try again.
			return 0, err
		case last == nil || last.Sequence < l.syncRevision:
			return 0, retry.Terminal(ErrReplaced)
		}
		l.syncRevision = last.Sequence
		revision, err = l.put(ctx, key, nil, l.syncRevision)
	}
	if err != nil {
		return 0, err
	}
	l.syncRevision = revision
	return revision, nil
}

// Load is Sync for a command that only looks, and so must not write.
func (l *Ledger) Load(ctx context.Context) error {
	info, err := l.broker.StreamInfo(ctx, l.broker.LedgerStream())
	if err != nil {
		return err
	}
	l.present.set(info)
	if info.State.Msgs == 0 {
		return nil
	}
	err = l.watch.reach(ctx, info.State.LastSeq)
	if !errors.Is(err, nats.ErrTimeout) {
		return err
	}
	// A restored bucket may lack its last messages, so there may be nothing left to wait for.
	read := l.watch.position()
	next, peekErr := l.broker.Peek(ctx, l.broker.LedgerStream(), read+1)
	if peekErr != nil || next != nil {
		return err
	}
	return l.watch.reach(ctx, read)
}

// put stores a value if the key is still at a revision, 0 for one that never existed.
func (l *Ledger) put(
	ctx context.Context, key string, value []byte, revision uint64,
) (uint64, error) {
	stored, err := l.broker.Store(ctx, expecting(revision, l.message(key, value)))
	if key == headerKey && broker.IsTooLarge(err) {
		err = retry.Terminal(fmt.Errorf("the header holds the text of the rules: %w", err))
	}
	return stored, l.writeError(err)
}

// overwrite stores a value, whatever the key has.
func (l *Ledger) overwrite(ctx context.Context, key string, value []byte) error {
	_, err := l.broker.Store(ctx, l.message(key, value))
	return l.writeError(err)
}

func (l *Ledger) message(key string, value []byte) *nats.Msg {
	return &nats.Msg{Subject: l.putPrefix + key, Header: nats.Header{}, Data: value}
}

// expecting has NATS refuse a message unless its key is at a revision.
func expecting(revision uint64, m *nats.Msg) *nats.Msg {
	m.Header.Set(jetstream.ExpectedLastSubjSeqHeader, strconv.FormatUint(revision, 10))
	return m
}

// writeError says what a failed write means. Nil stays nil.
func (l *Ledger) writeError(err error) error {
	if broker.IsConflict(err) {
		return ErrConflict
	}
	if errors.Is(err, jetstream.ErrNoStreamResponse) && l.broker.Lacks(l.broker.LedgerStream()) {
		return retry.Terminal(ErrReplaced)
	}
	return l.broker.Wrap("write to the ledger", err)
}

// lastMessage returns nil for a key that the bucket lacks.
func lastMessage(ctx context.Context, b *broker.Broker, key string) (*broker.Message, error) {
	return b.LastMessage(ctx, b.LedgerStream(), b.KeySubject(key))
}

// apply takes one message of the bucket into memory.
func (l *Ledger) apply(m broker.Message) error {
	l.present.witness(m)
	key := strings.TrimPrefix(m.Subject, l.prefix)
	removed := m.Header.Get(operationHeader) != ""
	switch {
	case removed && (key == headerKey || strings.HasPrefix(key, factPrefix)):
		// The ledger never deletes these. One that is gone may have been a revocation.
		return damaged(key, errors.New("it was deleted"))
	case strings.HasPrefix(key, factPrefix):
		return l.applyFact(key, m)
	case key == headerKey:
		return l.applyHeader(m)
	case !removed && strings.HasPrefix(key, stagePrefix):
		return l.applyStage(key, m)
	}
	l.applyEntry(key, m)
	return nil
}

func damaged(key string, cause error) error {
	return retry.Terminal(fmt.Errorf("the ledger's key %q is damaged (%w): "+
		"restore the bucket from a backup, or delete it to rebuild it from the stream", key, cause))
}

// UnlessConflict drops ErrConflict, for a change that another process may just as well make.
func UnlessConflict(err error) error {
	if errors.Is(err, ErrConflict) {
		return nil
	}
	return err
}
