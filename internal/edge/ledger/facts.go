package ledger

import (
	"crypto/sha256"
	"encoding/base64"
	"errors"

	"github.com/go-json-experiment/json"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// factKey is a fact's key in the bucket. It is a hash, since ids may be long and hold any
// character, and NATS keeps every key in memory.
func factKey(key fact.Key) string {
	const sep = "\x00"
	sum := sha256.Sum256([]byte(
		string(key.Kind) + sep + key.Object + sep + key.Relation + sep + key.Subject + sep +
			key.Origin))
	return factPrefix + base64.RawURLEncoding.EncodeToString(sum[:16])
}

// storedFact is a fact, or the marker of one that was compacted away.
type storedFact struct {
	fact.Fact
	Removed bool `json:"x,omitzero"`
}

func (l *Ledger) applyFact(key string, m broker.Message) error {
	var f storedFact
	if err := json.Unmarshal(m.Body, &f); err != nil {
		return damaged(key, err)
	}
	if f.Kind == "" || f.Object == "" {
		return damaged(key, errors.New("it holds no fact"))
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if f.Removed {
		l.view.Facts.Remove(f.Key)
		l.entries[key] = entry{revision: m.Sequence, stored: m.Arrived}
	} else {
		l.view.Facts.Put(f.Fact, m.Sequence)
		delete(l.entries, key)
	}
	l.version.Add(1)
	return nil
}
