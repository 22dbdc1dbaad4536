package consumer

import (
	"sync"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
)

// revivals remembers the deleted datasources whose tuples this replica has queued since they
// were created again. Another creation of one of them changes nothing.
type revivals struct {
	mu        sync.Mutex
	deletions map[string]fact.Time
}

const maxRevivals = 10_000

// again reports whether the datasource's revival has been seen before, and notes it otherwise.
func (r *revivals) again(v projection.View, created fact.Fact) bool {
	deletion, everDeleted := v.Facts.Get(fact.Key{Kind: fact.Deleted, Object: created.Object})
	if !everDeleted || created.Time <= deletion.Time {
		return false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if at, seen := r.deletions[created.Object]; seen && at == deletion.Time {
		return true
	}
	if r.deletions == nil || len(r.deletions) >= maxRevivals {
		r.deletions = map[string]fact.Time{}
	}
	r.deletions[created.Object] = deletion.Time
	return false
}
